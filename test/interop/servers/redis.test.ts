import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { Limiter } from 'reqwright';
import { expect, onTestFinished, test } from 'vitest';
import { ca, loopback } from '../../support/certificates.js';
import { http, runScript } from '../../support/helpers.js';
import { recordChannel } from '../../support/scripted.js';
import { answer, inTurn, serve } from '../../support/servers.js';
import { startRedis } from './programs.js';

test('three processes share one rate', async () => {
  const { port } = await startRedis();
  const arrivals = [];
  const server = await serve((_, response) => response.end(String(arrivals.push(performance.now()))));
  const replica = `
    import { Redis } from 'ioredis';
    import { RateLimiterRedis } from 'rate-limiter-flexible';
    import { Limiter, RequestBuilder } from 'reqwright';
    const storeClient = new Redis(${port}, '127.0.0.1');
    await storeClient.ping();
    const limiter = new Limiter({ rate: 20, store: new RateLimiterRedis({ storeClient, points: 20, duration: 1 }) });
    const builder = new RequestBuilder().get('${server.url}');
    await builder.method('HEAD').send();
    await Promise.all(Array.from({ length: 40 }, () => builder.limiter(limiter).send()));
    storeClient.disconnect();`;
  await Promise.all([1, 2, 3].map(() => runScript(replica)));
  const limited = arrivals.filter((_, index) => server.requests[index].method === 'GET');
  // They need six windows; each for itself would need two. A busy machine can only make that longer.
  expect(limited).toHaveLength(120);
  expect(limited.at(-1) - limited[0]).toBeGreaterThan(4000);
});

test.each([
  ['stops', 'SIGKILL'],
  ['stalls', 'SIGSTOP'],
])('calls go on when Redis %s', async (_, signal) => {
  const { port, child } = await startRedis();
  const storeClient = new Redis(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => storeClient.disconnect(child.kill('SIGKILL') && false));
  await storeClient.ping();
  const errors = recordChannel('reqwright:limiter:store-error');
  const store = new RateLimiterRedis({ storeClient, points: 100, duration: 1 });
  const builder = http.limiter(new Limiter({ rate: 100, store })).get((await serve()).url);
  await builder.send();
  child.kill(signal);
  expect(await Promise.all([1, 2, 3].map(() => builder.send().text()))).toEqual(['ok', 'ok', 'ok']);
  expect(errors).toHaveLength(1);
});

test('two processes share one cache, apart for each credential', async () => {
  const { port } = await startRedis();
  const server = await serve(answer(200, { 'cache-control': 'private, max-age=60' }, 'hunter2-a'));
  const replica = async (calls) => {
    const { stdout } = await runScript(`
      import { createKeyv } from '@keyv/redis';
      import { HttpCache, RequestBuilder } from 'reqwright';
      const store = createKeyv('redis://127.0.0.1:${port}');
      await store.get('connect');
      const api = new RequestBuilder().cache(new HttpCache({ store })).url('${server.url}');
      for (const [method, token] of ${JSON.stringify(calls)})
        console.log((await api.method(method).bearerAuth(token).send()).cacheStatus);
      await store.disconnect();`);
    return stdout.trim().split('\n');
  };
  const [a, b] = [
    ['GET', 'hunter2-a'],
    ['GET', 'hunter2-b'],
  ];
  expect(await replica([a])).toEqual(['miss']);
  expect(await replica([a, b, ['PUT', 'hunter2-b']])).toEqual(['hit', 'miss', 'undefined']);
  expect(await replica([a])).toEqual(['miss']);
});

test('a pause that one process learns of holds for another, until it is reset', async () => {
  const { port } = await startRedis();
  const server = await serve(inTurn(answer(429, { 'retry-after': 60 }), answer(200)), { tls: loopback });
  const replica = async (before = '') => {
    const { stdout } = await runScript(`
      import { Redis } from 'ioredis';
      import { RateLimiterRedis } from 'rate-limiter-flexible';
      import { Limiter, RequestBuilder } from 'reqwright';
      const storeClient = new Redis(${port}, '127.0.0.1');
      await storeClient.ping();
      const limiter = new Limiter({ store: new RateLimiterRedis({ storeClient, points: 20, duration: 1 }) });
      ${before}
      const api = new RequestBuilder().connection({ tls: { ca: ${JSON.stringify(ca)} } }).limiter(limiter);
      const { response, error } = await api.get('${server.url}').trySend();
      console.log(error?.systemCode ?? (error ?? response).status, error?.retryAfter > 40_000);
      await new Promise((resolve) => setTimeout(resolve, 200));
      await storeClient.quit();`);
    return stdout.trim();
  };
  expect([await replica(), await replica()]).toEqual(['429 true', 'THROTTLED true']);
  expect([await replica(`limiter.reset('${server.url}');`), server.requests.length]).toEqual([
    '200 false',
    2,
  ]);
});
