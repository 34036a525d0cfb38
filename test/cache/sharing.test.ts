import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { HttpCache } from 'reqwright';
import { describe, expect, test } from 'vitest';
import { failure, http, newPool, TERMINALS, toArray } from '../support/helpers.js';
import { recordChannel } from '../support/scripted.js';
import { answer, hang, inTurn, reset, serve } from '../support/servers.js';
import { FRESH, results, STORAGES, serveCounting } from './support.js';

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const LARGE = 'x'.repeat(300_000);

describe.each(STORAGES)('%s', (_, newCache) => {
  const cachedGet = (server, options = {}) => http.pool(newPool()).cache(newCache(options)).get(server.url);

  test.each(TERMINALS)('concurrent calls share one request under %s', async (_, read) => {
    const server = await serve(answer(200, FRESH, LARGE));
    const builder = cachedGet(server);
    expect([[...new Set(await times(20, () => read(builder)))], server.requests.length]).toEqual([
      [LARGE],
      1,
    ]);
  });

  test('each variant takes one request, and what may not be stored takes one for each call', async () => {
    const varying = await serve((request, response) =>
      response.writeHead(200, { ...FRESH, vary: 'x' }).end(request.headers.x),
    );
    const builder = cachedGet(varying);
    expect(
      (
        await times(9, (index) =>
          builder
            .header('x', index % 3)
            .send()
            .text(),
        )
      ).join(''),
    ).toBe('012012012');
    const unstored = cachedGet(await serveCounting({ 'cache-control': 'no-store' }));
    expect([varying.requests.length, new Set(await times(5, () => unstored.send().text())).size]).toEqual([
      3, 5,
    ]);
  });

  test("each keeps its own signal and deadline, and the first one's abort fails nobody else", async () => {
    const server = await serve(inTurn(hang, answer(200, FRESH, 'ok')));
    const [builder, controller] = [cachedGet(server), new AbortController()];
    const first = failure(builder.signal(controller.signal).send());
    const others = times(5, () => builder.send().text());
    expect((await failure(builder.timeout(100).send())).code).toBe('TIMEOUT');
    controller.abort();
    expect([(await first).code, (await others).join(''), server.requests.length]).toEqual([
      'ABORTED',
      'okokokokok',
      2,
    ]);
  });

  test('a stream that nobody reads holds nobody up', async () => {
    const server = await serve(answer(200, FRESH, LARGE));
    const builder = cachedGet(server);
    await builder.stream();
    expect([await builder.send().text(), server.requests.length]).toEqual([LARGE, 1]);
  });

  test('an endless body passes by', async () => {
    const builder = cachedGet(await serve((_, response) => response.writeHead(200, FRESH).write('a')));
    const streams = await times(2, () => builder.stream());
    expect(streams.map(({ cacheStatus }) => cacheStatus)).toEqual(['miss', 'miss']);
  });

  test.each(TERMINALS)('a cut body and one that is too large are not stored, under %s', async (_, read) => {
    const cut = (request, response) => response.writeHead(200, FRESH).write('half', () => reset(request));
    const large = answer(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync(LARGE));
    const builder = cachedGet(await serve(inTurn(cut, large, answer(200, FRESH, 'ok'))), {
      maxEntrySize: 1000,
    });
    await failure(read(builder));
    expect([await read(builder), await read(builder)]).toEqual([LARGE, 'ok']);
  });

  test('a stream that its reader leaves is not stored', async () => {
    const server = await serve(
      inTurn((_, response) => response.writeHead(200, FRESH).write('half'), answer(200, FRESH, 'ok')),
    );
    const builder = cachedGet(server);
    await (await builder.stream()).body.find(() => true);
    expect(await results(builder)).toEqual(['miss ok']);
  });

  test("no caller changes what another gets, and each one's settings hold", async () => {
    const coded = gzipSync('whole');
    const builder = cachedGet(await serve(answer(200, { ...FRESH, 'content-encoding': 'gzip' }, coded)));
    for (const _ of [1, 2]) {
      const { body, headers } = await builder.stream();
      headers.set('cache-control', 'changed');
      for await (const chunk of body) chunk.fill(0);
    }
    const response = await builder.send();
    expect([response.cacheStatus, await response.text(), response.headers.get('cache-control')]).toEqual([
      'hit',
      'whole',
      FRESH['cache-control'],
    ]);
    expect((await failure(builder.maxResponseSize(4).send())).code).toBe('TOO_LARGE');
    expect(Buffer.from(await builder.decompress(false).send().bytes())).toEqual(coded);
  });

  test('paginate() uses it, and clear() empties it', async () => {
    const server = await serveCounting(({ url }) => ({
      ...FRESH,
      ...(url === '/' && { link: '</2>; rel="next"' }),
    }));
    const cache = newCache();
    const statuses = async () =>
      (await toArray(http.cache(cache).get(server.url).paginate()))
        .map(({ cacheStatus }) => cacheStatus)
        .join();
    expect([await statuses(), await statuses(), await cache.clear().then(statuses)]).toEqual([
      'miss,miss',
      'hit,hit',
      'miss,miss',
    ]);
  });
});

test('memory stays within its size, least recently used first', async () => {
  const api = http
    .cache(new HttpCache({ maxSize: 700_000 }))
    .baseUrl((await serve(answer(200, FRESH, LARGE))).url);
  const statuses = [];
  for (const path of 'abacab') statuses.push((await api.get(`/${path}`).send()).cacheStatus);
  expect(statuses).toEqual(['miss', 'miss', 'hit', 'miss', 'hit', 'miss']);
});

describe('a store', () => {
  test("keeps no answer that another replica's write has overtaken", async () => {
    const [store, held] = [new Map(), []];
    const server = await serve(
      inTurn((_, response) => held.push(response), answer(204), answer(200, FRESH, 'new')),
    );
    const [one, other] = [1, 2].map(() => http.cache(new HttpCache({ store })).get(server.url));
    const overtaken = one.send();
    await expect.poll(() => held).toHaveLength(1);
    await other.method('PUT').send();
    held[0].writeHead(200, FRESH).end('old');
    await overtaken;
    expect(await results(other, one)).toEqual(['miss new', 'hit new']);
  });

  test('that stalls in a write does not time out a call that has its answer', async () => {
    const store = Object.assign(new Map(), { set: () => new Promise(() => {}) });
    const builder = http.cache(new HttpCache({ store })).get((await serveCounting()).url);
    expect(await results(builder.timeout(240))).toEqual(['miss 1']);
  });

  test('holds no secret, even where the response repeats one', async () => {
    const store = new Map();
    const server = await serve(
      answer(200, { ...FRESH, vary: 'authorization', link: '</?api_key=hunter2>' }, 'hunter2'),
    );
    await http
      .cache(new HttpCache({ store }))
      .bearerAuth('hunter2')
      .get(`${server.url}/?api_key=hunter2`)
      .send();
    const decoded = [...store.values()].map(({ data = '' }) => Buffer.from(data, 'base64').toString());
    expect(store.size).toBe(2);
    expect(JSON.stringify([...store, decoded])).not.toContain('hunter2');
  });

  test.each([
    ['an unknown version', (value) => ({ ...value, version: 2 })],
    ['a cut value', (value) => ({ ...value, data: value.data.slice(0, -4) })],
    ['something else', () => null],
  ])('with %s gives a miss', async (_, spoil) => {
    const store = new Map();
    const builder = http.cache(new HttpCache({ store })).get((await serveCounting()).url);
    await builder.send();
    for (const [key, value] of store) if (value.data) store.set(key, spoil(value));
    expect(await results(builder, builder)).toEqual(['miss 2', 'hit 2']);
  });

  test.each([
    ['fails', () => Promise.reject(new Error('down'))],
    ['throws', () => JSON.parse('')],
    ['stalls', () => sleep(1e9, undefined, { ref: false })],
  ])('that %s fails no call', async (_, broken) => {
    const errors = recordChannel('reqwright:cache:store-error');
    const store = { get: broken, set: broken, delete: broken, clear: broken };
    const builder = http.cache(new HttpCache({ store })).get((await serveCounting()).url);
    expect(await results(builder, builder.method('PUT'), builder)).toEqual([
      'miss 1',
      'undefined 2',
      'miss 3',
    ]);
    expect(errors[0].error).toBeInstanceOf(Error);
  });
});
