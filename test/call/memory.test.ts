import { expect, test } from 'vitest';
import { runScript } from '../support/helpers.js';
import { serve } from '../support/servers.js';

/** The megabytes that a script leaves alive in `kept`. */
async function keptBy(script) {
  const { stdout } = await runScript(
    `import { ConnectionPool, RequestBuilder } from 'reqwright';
     const kept = [];
     const used = async () => {
       for (const _ of [1, 2, 3]) await new Promise((resolve) => setTimeout(resolve, 10, gc()));
       return process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers;
     };
     const before = await used();
     await (async () => { ${script} })();
     console.log(((await used()) - before) / 1e6, kept.length);`,
    { flags: ['--expose-gc'] },
  );
  const [megabytes, count] = stdout.split(' ').map(Number);
  expect(count).toBeGreaterThan(0);
  return megabytes;
}

test('a builder that is updated for ever keeps no old values', async () => {
  const megabytes = await keptBy(`
    let api = new RequestBuilder().baseUrl('http://127.0.0.1');
    for (let count = 0; count < 3000; count++) {
      const token = Buffer.alloc(10_000, String(count)).toString();
      api = api.bearerAuth(token).query({ token }).secret('x');
      api.get('/').header('a', 'b').build();
    }
    kept.push(api);
  `);
  expect(megabytes).toBeLessThan(3);
});

test.each([
  ['a response', "await post('/').send()"],
  ['a status error', "(await post('/500').trySend()).error"],
  ['a network error', "(await post('/reset').trySend()).error"],
  ['a timeout', "(await post('/hang').timeout(150).trySend()).error"],
  ['a decoding error', "await post('/').send().json().catch((error) => error)"],
  [
    'a stream that was read',
    "await post('/').stream().then(async (response) => (await response.text(), response))",
  ],
])('%s does not keep the body of its request', async (_, expression) => {
  const server = await serve((request, response) => {
    if (request.url === '/reset') request.socket.destroy();
    else if (request.url !== '/hang') response.writeHead(request.url === '/500' ? 500 : 200).end('text');
  });
  const megabytes = await keptBy(`
    const api = new RequestBuilder().baseUrl('${server.url}').pool(new ConnectionPool()).retry(0);
    const steps = [(b, text) => b.json({ text }), (b, text) => b.form({ text }), (b, text) => b.multipart({ text })];
    for (const step of [...steps, ...steps]) {
      const post = (path) => step(api.post(path), Buffer.alloc(4e6, 'a').toString());
      kept.push(${expression});
    }
  `);
  // One body can still be the last input of a regular expression.
  expect(megabytes).toBeLessThan(8);
});

test('a job keeps nothing of the tokens of its earlier polls', async () => {
  const server = await serve((_, response, count) =>
    response.writeHead(202, { location: `/jobs/${count >> 1}` }).end(),
  );
  // The heap is compared while the job runs, and after a warm-up, as loading and compiling take megabytes.
  const { stdout } = await runScript(
    `import { ConnectionPool, RequestBuilder } from 'reqwright';
     let count = 0;
     const [pool, heaps] = [new ConnectionPool(), []];
     const provider = () => String(++count).padEnd(4000, 'x');
     const until = () => {
       if (count === 500 || count === 1500) heaps.push(gc() ?? process.memoryUsage().heapUsed);
       return count === 1500;
     };
     await new RequestBuilder().pool(pool).bearerAuth(provider).post('${server.url}').poll({ delay: 0, until });
     await pool.close();
     console.log((heaps[1] - heaps[0]) / 1e6);`,
    { flags: ['--expose-gc'] },
  );
  expect(Number(stdout)).toBeLessThan(2);
});
