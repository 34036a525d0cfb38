// Runs the bulk job of docs/recipes.md, in a process of its own and against the built package.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { compile } from '../support/compiler.js';
import { execute, scratchFolder } from '../support/helpers.js';
import { RECIPES, writeRecipe } from '../support/recipe-files.js';
import { listen } from '../support/servers.js';

const WORKERS = 20;
const PAGE_SIZE = 100;

/** An API with `total` users. `update` answers a user's PUT, and the page that begins at `brokenPage` is refused. */
async function serveUsers(total, update, brokenPage = undefined) {
  const seen = { updates: new Uint8Array(total), finished: 0, active: 0, mostActive: 0, mostAhead: 0 };
  const list = (from, response) => {
    if (from === brokenPage) return response.writeHead(403).end();
    const end = from + PAGE_SIZE;
    seen.mostAhead = Math.max(seen.mostAhead, end - seen.finished);
    const users = Array.from({ length: PAGE_SIZE }, (_, index) => ({
      id: from + index,
      bio: 'x'.repeat(200),
    }));
    response.writeHead(200, end < total ? { link: `</users?from=${end}>; rel="next"` } : {});
    response.end(JSON.stringify(users));
  };
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://127.0.0.1');
    if (pathname === '/users') return list(Number(searchParams.get('from')), response);
    const id = Number(pathname.split('/')[2]);
    seen.mostActive = Math.max(seen.mostActive, ++seen.active);
    request.resume().on('end', async () => {
      const status = await update(id, ++seen.updates[id], seen);
      seen.active--;
      if (status !== 503) seen.finished++;
      response.writeHead(status).end(status === 422 ? '{"message":"The account is closed"}' : undefined);
    });
  });
  return { seen, server: await listen(server) };
}

/** Runs the job, and measures the megabytes that are alive each time that it prints. */
async function runJob(url) {
  const cwd = scratchFolder();
  const script = `
    const { log } = console;
    console.log = (line) => {
      gc();
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      log(JSON.stringify({ line, megabytes: (heapUsed + arrayBuffers) / 1e6 }));
    };
    await import('${pathToFileURL(writeRecipe('bulk'))}');`;
  const flags = ['--expose-gc', '--input-type=module', '--eval', script];
  const options = { cwd, env: { ...process.env, API_URL: url }, timeout: 150_000 };
  const {
    stdout,
    stderr,
    code = 0,
  } = await execute(process.execPath, flags, options).catch((error) => error);
  const parsed = (text) => (text.match(/.+/g) ?? []).map((line) => JSON.parse(line));
  const failures = () => parsed(readFileSync(`${cwd}/failed.ndjson`, 'utf8'));
  return { code, stderr, reports: parsed(stdout), failures };
}

test('the files of the recipes compile', () => {
  const faults = ts.getPreEmitDiagnostics(compile(RECIPES));
  expect(faults.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([]);
  expect(Object.keys(RECIPES)).toHaveLength(3);
});

test('100,000 items are updated by 20 workers in flat memory, and the failures are listed', async () => {
  const isClosed = (id) => id % 1000 === 7;
  const isFlaky = (id) => id % 2000 === 11;
  const { seen, server } = await serveUsers(100_000, async (id, attempt) => {
    // The first answers are slow, so that all workers are busy at once.
    if (id < WORKERS) await new Promise((resolve) => setTimeout(resolve, 500));
    return isClosed(id) ? 422 : isFlaky(id) && attempt === 1 ? 503 : 204;
  });
  const { code, stderr, reports, failures } = await runJob(server.url);

  expect([code, stderr]).toEqual([0, '']);
  expect(seen.updates.findIndex((count, id) => count !== (isFlaky(id) ? 2 : 1))).toBe(-1);
  expect(seen.mostActive).toBe(WORKERS);
  expect(seen.mostAhead).toBeLessThanOrEqual(PAGE_SIZE + WORKERS);
  expect(reports.map(({ line }) => line)).toEqual([
    ...Array.from({ length: 10 }, (_, index) =>
      expect.stringMatching(`^${index + 1}0000 done, \\d+ failed$`),
    ),
    'Ended with 100000 done, 100 failed',
  ]);
  expect(failures().sort((a, b) => a.id - b.id)).toEqual(
    Array.from({ length: 100 }, (_, index) => ({
      id: index * 1000 + 7,
      error: expect.stringMatching(/answered 422 .*The account is closed$/),
    })),
  );
  // Keeping as little as 40 bytes of each item would exceed this limit.
  const megabytes = reports.map((report) => report.megabytes);
  expect(Math.max(...megabytes) - megabytes[0]).toBeLessThan(3);
}, 180_000);

test('a slow item holds up no other item', async () => {
  let finishedMeanwhile;
  const { server } = await serveUsers(2000, async (id, _, seen) => {
    if (id > 0) return 204;
    const limit = Date.now() + 15_000;
    while (seen.finished < 1999 && Date.now() < limit)
      await new Promise((resolve) => setTimeout(resolve, 10));
    finishedMeanwhile = seen.finished;
    return 204;
  });
  const { code } = await runJob(server.url);
  expect([code, finishedMeanwhile]).toEqual([0, 1999]);
});

test('a page that fails ends the job with its error, after the items that had begun', async () => {
  const slowAtTheEnd = (id) => new Promise((resolve) => setTimeout(resolve, id === 299 ? 300 : 0, 204));
  const { server } = await serveUsers(1000, slowAtTheEnd, 300);
  const { code, stderr, reports } = await runJob(server.url);
  expect([code, reports.map(({ line }) => line)]).toEqual([1, ['Ended with 300 done, 0 failed']]);
  expect(stderr).toContain('/users?from=300: answered 403');
});
