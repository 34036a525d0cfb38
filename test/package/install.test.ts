import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { expect, inject, test } from 'vitest';
import { execute, scratchFolder } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';
import { NPM_FLAGS } from './installed.js';

const { app, tarball } = inject('installed');

async function expectToSendAfter(command, ...values) {
  const cwd = scratchFolder();
  writeFileSync(`${cwd}/package.json`, '{}');
  const registry = (await execute('npm', ['config', 'get', 'registry'])).stdout.trim();
  await execute(command, values, { cwd, env: { ...process.env, NPM_CONFIG_REGISTRY: registry } });

  const send = 'new RequestBuilder().get(process.argv[2]).send().json().then(console.log);';
  writeFileSync(`${cwd}/esm.mjs`, `import { RequestBuilder } from 'reqwright'; ${send}`);
  writeFileSync(`${cwd}/cjs.cjs`, `const { RequestBuilder } = require('reqwright'); ${send}`);
  writeFileSync(`${cwd}/forced.cjs`, `require('reqwright/msw'); require('./cjs.cjs');`);
  const server = await serve(answer(200, {}, '"sent"'));
  for (const file of ['esm.mjs', 'cjs.cjs', 'forced.cjs'])
    expect((await execute(process.execPath, [file, server.url], { cwd })).stdout).toBe('sent\n');
}

test.each([
  ['npm', 'npm', 'install', ...NPM_FLAGS],
  ['pnpm', `${app}/node_modules/.bin/pnpm`, 'add'],
  ['bun', `${app}/node_modules/.bin/bun`, 'add'],
])('sends a request when %s has installed the tarball', (_, ...command) =>
  expectToSendAfter(...command, tarball),
);

test('sends a request when installed from a git URL', async () => {
  const repository = scratchFolder();
  const { stdout } = await execute('git', ['ls-files', '--cached', '--others', '--exclude-standard']);
  for (const file of stdout.trim().split('\n').filter(existsSync)) cpSync(file, `${repository}/${file}`);
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  for (const command of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Snapshot']])
    await execute('git', command, { cwd: repository });
  await expectToSendAfter('npm', 'install', ...NPM_FLAGS, `git+file://${repository}`);
});

test("compiles with TypeScript 7's default options", async () => {
  writeFileSync(
    `${app}/typed.mts`,
    `import { RequestBuilder } from 'reqwright';
     const response = await new RequestBuilder().get('http://127.0.0.1').stream();
     const isPaused: boolean = response.body.isPaused();
     new Blob([await response.bytes()]);`,
  );
  const compiling = execute(`${app}/node_modules/.bin/tsc`, ['--noEmit', 'typed.mts'], { cwd: app });
  expect((await compiling.catch((error) => error)).stdout).toBe('');
});

test.each(['5.0', '7'])('a typed builder compiles with TypeScript %s', async (version) => {
  const tools = scratchFolder();
  await execute('npm', ['install', ...NPM_FLAGS, '--prefix', tools, `typescript@${version}`]);
  writeFileSync(
    `${app}/github.mts`,
    `import type { paths } from '@octokit/openapi-types';
     import { RequestBuilder } from 'reqwright';
     const github = new RequestBuilder().openapi<paths>().retry(1);
     const { response, error } = await github.get('/repos/{owner}/{repo}', { owner: 'a', repo: 'b' }).trySend();
     const stars: number | undefined = (await response?.json())?.stargazers_count;
     if (error?.code === 'HTTP_STATUS' && error.status === 404) (await error.response.json()).message;
     (await github.get('/search/issues').query({ q: 'a' }).send().json()).items[0].title;
     export const versioned = github.header('x-github-api-version', '2022-11-28');
     export const getUser = () => github.get('/user').send();
     // @ts-expect-error
     github.get('/search/issues').send();
     // @ts-expect-error
     github.post('/user/repos').json({ name: 1 });`,
  );
  const flags =
    '--declaration --outDir typed --strict --skipLibCheck --module nodenext --target es2022'.split(' ');
  const compiling = execute(`${tools}/node_modules/.bin/tsc`, [...flags, 'github.mts'], { cwd: app });
  expect((await compiling.catch((error) => error)).stdout).toBe('');
});
