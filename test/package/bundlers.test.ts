// Each bundle runs in a folder with no node_modules.
import { readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { expect, inject, test } from 'vitest';
import { execute, scratchFolder } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';

const { app } = inject('installed');
const page = readFileSync('docs/bundlers.md', 'utf8');
const SENT = Array(4).fill('sent');

async function outcomesOf(bundle) {
  const server = await serve(answer(200, {}, '"sent"'));
  return JSON.parse((await execute(process.execPath, [bundle, server.url])).stdout);
}

async function byEsbuild(format, options) {
  const outfile = `${scratchFolder()}/bundle.${format === 'esm' ? 'mjs' : 'cjs'}`;
  await build({
    entryPoints: [`${app}/send.mjs`],
    bundle: true,
    platform: 'node',
    format,
    outfile,
    ...options,
  });
  return outfile;
}

test('esbuild, as CommonJS', async () => {
  expect(await outcomesOf(await byEsbuild('cjs', { minify: true }))).toEqual(SENT);
});

const [, banner] = /--banner:js="(.*)"/.exec(page);

test("esbuild, as ESM with the manual's banner", async () => {
  expect(await outcomesOf(await byEsbuild('esm', { minify: true, banner: { js: banner } }))).toEqual(SENT);
});

test('esbuild, as ESM without it: each call fails at once, and names the fix', async () => {
  const outcomes = await outcomesOf(await byEsbuild('esm'));
  expect(outcomes).toEqual(Array(4).fill(expect.stringMatching(/^INVALID_REQUEST after [01]: /)));
  for (const outcome of outcomes) expect(outcome).toContain(banner);
});

test.each([
  ['es', 'mjs'],
  ['cjs', 'cjs'],
])("rollup, as %s with the manual's configuration", async (format, extension) => {
  writeFileSync(`${app}/rollup.config.mjs`, /```js\n(.*?)```/s.exec(page)[1]);
  const file = `${scratchFolder()}/bundle.${extension}`;
  const flags = ['--config', '--input', 'send.mjs', '--format', format, '--file', file];
  await execute(`${app}/node_modules/.bin/rollup`, flags, { cwd: app });
  expect(await outcomesOf(file)).toEqual(SENT);
});
