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

/** A minified bundle of a program that imports these names. */
async function bundleOf(names, program = `console.log(${names})`) {
  const outfile = `${scratchFolder()}/bundle.cjs`;
  const stdin = { contents: `import { ${names} } from 'reqwright'; ${program}`, resolveDir: app };
  await byEsbuild('cjs', { entryPoints: undefined, stdin, outfile, minify: true });
  return { outfile, text: readFileSync(outfile, 'latin1') };
}

test('a bundle of one GET is within 700 kB, and reads the charsets that Node lacks', async () => {
  const program = `for (const url of process.argv.slice(2)) new RequestBuilder().get(url).send().text().then(console.log)`;
  const { outfile, text } = await bundleOf('RequestBuilder', program);
  expect(text.length).toBeLessThanOrEqual(700_000);
  const bodies = { big5: 'a4a48740', 'euc-kr': 'c7d18141', 'iso-8859-16': 'aa' };
  const server = await serve(({ url }, response) =>
    response
      .setHeader('content-type', `text/plain; charset=${url.slice(1)}`)
      .end(bodies[url.slice(1)], 'hex'),
  );
  const urls = Object.keys(bodies).map((charset) => `${server.url}/${charset}`);
  const { stdout } = await execute(process.execPath, [outfile, ...urls]);
  expect(stdout.trim().split('\n').sort()).toEqual(['Ș', '中䏰', '한갂']);
});

test.each([
  ['Limiter', "the limiter's queue is full"],
  ['CircuitBreaker', 'the circuit is open'],
  ['HttpCache', 'stale-while-revalidate'],
  ['oauth2ClientCredentials', 'client_credentials'],
])('%s is only in a bundle that uses it', async (name, sign) => {
  expect((await bundleOf('RequestBuilder, ConnectionPool')).text.includes(sign)).toBe(false);
  expect((await bundleOf(name)).text.includes(sign)).toBe(true);
});

test.each(['isPublicAddress', 'isRequestError', 'segments'])(
  'a bundle of %s alone is under 50 kB',
  async (name) => {
    expect((await bundleOf(name)).text.length).toBeLessThan(50_000);
  },
);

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
