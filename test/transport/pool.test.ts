import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionPool } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, newPool } from '../support/helpers.js';
import { isHttp2 } from '../support/protocols.js';
import { answer, closedPort, hang, inTurn, reset, serve as serveAny } from '../support/servers.js';

// So that a connection carries one request at a time, whatever the protocol.
const serve = (handler) =>
  serveAny(handler, isHttp2 ? { h2: { settings: { maxConcurrentStreams: 1 } } } : {});

const EMPTY = { origins: 0, connections: 0, idle: 0, active: 0, queued: 0 };

test('opens nothing until it is used, and then keeps one connection alive', async () => {
  const server = await serve();
  const pool = newPool();
  const builder = http.pool(pool).get(server.url);
  expect(pool.stats()).toEqual(EMPTY);
  for (let count = 0; count < 5; count++) await builder.send();
  expect(server.connections).toBe(1);
  expect(pool.stats()).toEqual({ ...EMPTY, origins: 1, connections: 1, idle: 1 });
});

test('close() lets a call finish, with its retry and redirect, and then refuses new ones', async () => {
  const server = await serve(inTurn(answer(503), answer(302, { location: '/b' }), answer(200, {}, 'done')));
  const pool = newPool();
  const builder = http.pool(pool).get(server.url).retry({ delay: 20 });
  const sending = builder.send().text();
  await pool[Symbol.asyncDispose]();
  expect(server.requests).toHaveLength(3);
  expect(await sending).toBe('done');
  await server.allClosed();
  expect((await failure(builder.send())).problems).toEqual([expect.stringContaining('pool has been closed')]);
  await pool.close();
});

test('destroy() cuts running and queued calls, which are not retried', async () => {
  const server = await serve(hang);
  const pool = newPool({ connections: 1 });
  const errors = [1, 2].map(() => failure(http.pool(pool).get(server.url).retry(3).send()));
  await server.received();
  await pool.destroy();
  for (const error of await Promise.all(errors))
    expect(error).toMatchObject({ code: 'NETWORK', systemCode: 'POOL_DESTROYED' });
  await server.allClosed();
  expect(server.connections).toBe(1);
  expect(pool.stats()).toEqual(EMPTY);
});

test.each(isHttp2 ? [{}] : [{}, { connection: 'close' }])(
  'never passes its limit, and serves in order (%j)',
  async (headers) => {
    let running = 0;
    let most = 0;
    const server = await serve(async (_request, response) => {
      most = Math.max(most, ++running);
      await sleep(3);
      running--;
      response.writeHead(200, headers).end();
    });
    const send = (pool, count) =>
      Promise.all(Array.from({ length: count }, (_, n) => http.pool(pool).get(`${server.url}/${n}`).send()));
    await send(newPool({ connections: 1 }), 5);
    expect(server.requests.map(({ url }) => url)).toEqual(['/0', '/1', '/2', '/3', '/4']);
    expect(most).toBe(1);
    await send(newPool({ connections: 3 }), 30);
    expect(most).toBeLessThanOrEqual(3);
  },
);

test('a request that times out in the queue leaves it, and is never sent', async () => {
  let release;
  const server = await serve((_request, response) => {
    release = () => response.end();
  });
  const pool = newPool({ connections: 1 });
  const first = http.pool(pool).get(server.url).send();
  await server.received();
  const second = failure(http.pool(pool).get(server.url).timeout({ total: 60, connect: 10 }).send());
  expect(pool.stats()).toMatchObject({ active: 1, queued: 1 });
  expect((await second).phase).toBe('total');
  expect(pool.stats().queued).toBe(0);
  release();
  await first;
  await pool.close();
  expect(server.requests).toHaveLength(1);
});

test('forgets an origin that falls idle or cannot be reached', async () => {
  const server = await serve();
  const pool = newPool({ keepAliveTimeout: 30, connections: 1 });
  const unreachable = http.pool(pool).get(await closedPort());
  const results = await Promise.all([unreachable.trySend(), unreachable.trySend()]);
  expect(results.map(({ error }) => error.systemCode)).toEqual(['ECONNREFUSED', 'ECONNREFUSED']);
  await http.pool(pool).get(server.url).send();
  await vi.waitFor(() => expect(pool.stats()).toEqual(EMPTY));
  await server.allClosed();
  expect(await http.pool(pool).get(server.url).send().text()).toBe('ok');
});

test.each([
  ['GET', (b) => b, undefined, 3],
  ['PUT', (b) => b.text('a'), undefined, 3],
  ['POST', (b) => b.text('a').idempotencyKey(), undefined, 3],
  ['POST', (b) => b.text('a'), 'NETWORK', 2],
])(
  'a %s on a connection that the server drops goes again only if that is safe',
  async (method, recipe, code, requests) => {
    const server = await serve(inTurn(answer(200), reset, answer(200)));
    const builder = http.pool(newPool()).url(server.url);
    await builder.send();
    expect((await builder.method(method).apply(recipe).trySend()).error?.code).toBe(code);
    expect(server.requests).toHaveLength(requests);
  },
);

test('a stale request goes again once, on a new connection rather than another old one', async () => {
  const server = await serve(inTurn(answer(200), answer(200), reset));
  const builder = http.pool(newPool()).get(server.url);
  await Promise.all([builder.send(), builder.send()]);
  expect((await failure(builder.send())).code).toBe('NETWORK');
  expect(server.requests).toHaveLength(4);
  expect(server.connections).toBe(3);
});

test('wrong options are refused together', () => {
  const create = () => new ConnectionPool({ connections: 0, keepalive: 1, retryBudget: { ratio: -1 } });
  expect(create).toThrow(/3 problems.*"connections".*"keepalive".*"ratio"/);
});

describe('maxConnectionAge', () => {
  test('lets a busy pool follow a name to its new address, and fails no call', async () => {
    const answering = (text) => (_request, response) => setTimeout(() => response.end(text), 5);
    const old = await serveAny(answering('old'));
    await serveAny(answering('new'), { host: '127.0.0.2', port: old.port });
    let address = '127.0.0.1';
    const lookup = (_name, _options, callback) => callback(null, address, 4);
    const post = http
      .pool(newPool({ lookup, maxConnectionAge: 200, connections: 2 }))
      .post(old.url.replace('127.0.0.1', 'localhost'));
    const caller = async () => {
      let answered = await post.send().text();
      address = '127.0.0.2';
      for (let count = 0; count < 400 && answered === 'old'; count++) answered = await post.send().text();
      return answered;
    };
    expect(await Promise.all([1, 2, 3, 4].map(caller))).toEqual(Array(4).fill('new'));
    await old.allClosed();
  });

  test('never retires a connection under a request', async () => {
    const server = await serve((_request, response) =>
      response.write('a', () => setTimeout(() => response.end('b'), 100)),
    );
    const pool = newPool({ maxConnectionAge: 20 });
    expect([await http.pool(pool).get(server.url).send().text(), pool.stats().connections]).toEqual([
      'ab',
      0,
    ]);
  });

  test.each([
    [undefined, 95_000, 1],
    [undefined, 120_001, 2],
    [Infinity, 500_000, 1],
  ])('of %s, after %i ms, has made %i connections', async (maxConnectionAge, age, connections) => {
    const server = await serve();
    server.server.keepAliveTimeout = 900_000;
    const builder = http.pool(newPool({ maxConnectionAge, keepAliveTimeout: 600_000 })).get(server.url);
    await builder.send();
    vi.spyOn(Date, 'now').mockReturnValue(Date.now() + age);
    await builder.send();
    expect(server.connections).toBe(connections);
  });
});

test('a connection is not taken past its idle limit, although no timer has run, as in a frozen function', async () => {
  const server = await serve();
  const builder = http.pool(newPool()).post(server.url);
  await builder.send();
  vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 5000);
  await builder.send();
  expect(server.connections).toBe(2);
});
