import { CircuitBreaker } from 'reqwright';
import { describe, expect, test } from 'vitest';
import { failure, http, newPool, TERMINALS } from '../support/helpers.js';
import { answer, hang, inTurn, reset, serve } from '../support/servers.js';
import { FRESH, results, STORAGES, serveCounting, wallClock } from './support.js';

describe.each(STORAGES)('%s', (_, newCache) => {
  const cachedGet = (server) => http.cache(newCache()).get(server.url);

  test.each([
    [FRESH, undefined, 59, 'hit 1'],
    [FRESH, undefined, 60, 'miss 2'],
    [{ ...FRESH, age: '50' }, undefined, 11, 'miss 2'],
    [{ 'cache-control': 'Max-Age=60, Must-Revalidate' }, undefined, 1, 'hit 1'],
    [{ 'cache-control': 'max-age=60, NO-STORE' }, undefined, 0, 'miss 2'],
    [{ ...FRESH, age: '-100' }, undefined, 61, 'miss 2'],
    [{ 'cache-control': 'max-age=60, no-cache="a, b"' }, undefined, 0, 'miss 2'],
    [{ expires: '2999' }, undefined, 0, 'miss 2'],
    [{ ...FRESH, vary: 'accept, *' }, undefined, 0, 'miss 2'],
    [{}, undefined, 0, 'miss 2'],
    [FRESH, 'no-cache', 0, 'miss 2'],
    [FRESH, 'max-age=0', 0, 'miss 2'],
    [FRESH, 'no-store', 0, 'undefined 2'],
    [FRESH, 'min-fresh=30', 40, 'miss 2'],
    [{ ...FRESH, etag: '"a"' }, 'max-stale=10', 65, 'stale 1'],
    [{ 'cache-control': 'max-age=60, must-revalidate', etag: '"a"' }, 'max-stale', 65, 'miss 2'],
    [FRESH, 'only-if-cached', 1, 'hit 1'],
  ])('%j, asked for with %s after %i s: %s', async (headers, directives, seconds, result) => {
    const [advance, builder] = [wallClock(), cachedGet(await serveCounting(headers))];
    await builder.send();
    advance(seconds);
    expect(await results(builder.header('cache-control', directives))).toEqual([result]);
  });

  test('only-if-cached gives a 504 for what is not there', async () => {
    const server = await serveCounting();
    const error = await failure(cachedGet(server).header('cache-control', 'only-if-cached').send());
    expect([error.status, server.requests]).toEqual([504, []]);
  });

  test.each([
    ['etag', '"a"', 'if-none-match'],
    ['last-modified', new Date(0).toUTCString(), 'if-modified-since'],
  ])('an entry is confirmed by its %s, and takes the new headers', async (name, value, condition) => {
    const server = await serveCounting((request) =>
      request.headers[condition] === value
        ? { status: 304, ...FRESH, 'x-new': 'yes' }
        : { [name]: value, 'cache-control': 'no-cache' },
    );
    const [advance, builder] = [wallClock(), cachedGet(server)];
    expect(await results(builder, builder)).toEqual(['miss 1', 'revalidated 1']);
    advance(7);
    const { status, headers, cacheStatus } = await builder.send();
    expect([status, cacheStatus, headers.get('x-new'), headers.get('age')]).toEqual([200, 'hit', 'yes', '7']);
    expect((await builder.header(condition, value).send()).status).toBe(304);
  });

  test.each([
    ['"b"', ['miss 1', 'miss 3', 'hit 3']],
    ['W/"a"', ['miss 1', 'revalidated 1', 'hit 1']],
    ['a', ['miss 1', 'revalidated 1', 'hit 1']],
    ['"a-gzip"', ['miss 1', 'revalidated 1', 'hit 1']],
    ['"a--br"', ['miss 1', 'revalidated 1', 'hit 1']],
    ['"a-2"', ['miss 1', 'miss 3', 'hit 3']],
  ])('a 304 with the ETag %s for an entry with "a" gives %j', async (etag, expected) => {
    const server = await serveCounting(({ headers }) => {
      if (headers['if-none-match']) return { status: 304, etag, ...FRESH };
      return server.requests.length === 1 ? { etag: '"a"', 'cache-control': 'no-cache' } : { etag, ...FRESH };
    });
    const builder = cachedGet(server);
    expect(await results(builder, builder, builder)).toEqual(expected);
  });

  test('the jar gets the cookie of a 304 that names another ETag', async () => {
    const server = await serveCounting(({ headers }) =>
      headers['if-none-match']
        ? { status: 304, etag: '"b"', 'set-cookie': 'id=new' }
        : { etag: '"a"', 'cache-control': 'no-cache' },
    );
    const stored = [];
    const builder = cachedGet(server).cookies({
      getCookieString: () => '',
      setCookie: (line) => stored.push(line),
    });
    expect([await results(builder, builder), stored]).toEqual([['miss 1', 'miss 3'], ['id=new']]);
  });

  test('variants are kept side by side', async () => {
    const builder = cachedGet(await serveCounting({ ...FRESH, vary: 'Accept-Language' }));
    const [de, fr] = ['de', 'fr'].map((language) => builder.header('accept-language', language));
    expect(await results(de, fr, builder, de, fr)).toEqual(['miss 1', 'miss 2', 'miss 3', 'hit 1', 'hit 2']);
  });

  test('a write drops its URL and its Location for everybody, unless it is refused', async () => {
    const server = await serveCounting(
      ({ method }) => ({ GET: FRESH, POST: { status: 201, location: '/b' } })[method] ?? { status: 403 },
    );
    const api = http.cache(newCache()).baseUrl(server.url);
    const reads = ['/a', '/b', '/c'].map((path) => api.bearerAuth('reader').get(path));
    await results(...reads, api.post('/a'), api.delete('/c').acceptStatus(403));
    expect(await results(...reads)).toEqual(['miss 6', 'miss 7', 'hit 3']);
  });

  test('an answer that a write has overtaken is not stored', async () => {
    let held;
    const server = await serve(
      inTurn(
        (_, response) => {
          held = response;
        },
        answer(204),
        answer(200, FRESH, 'new'),
      ),
    );
    const builder = cachedGet(server);
    const overtaken = builder.send();
    await expect.poll(() => held).toBeDefined();
    await builder.method('PUT').send();
    held.writeHead(200, FRESH).end('old');
    await overtaken;
    expect(await results(builder)).toEqual(['miss new']);
  });

  test.each(TERMINALS)('a permanent redirect and its target are stored under %s', async (_, read) => {
    const server = await serveCounting(({ url }) =>
      url === '/' ? { ...FRESH, status: 301, location: '/b' } : FRESH,
    );
    const builder = cachedGet(server);
    expect([await read(builder), await read(builder)]).toEqual(['2', '2']);
    expect(await results(builder.redirects('manual'))).toEqual(['miss 3']);
  });

  describe('stale-while-revalidate', () => {
    const LENIENT = { 'cache-control': 'max-age=1, stale-while-revalidate=60' };

    test("refreshes once on the pool, whatever becomes of the caller's signal, and close() waits", async () => {
      const slowly = (_, response) => setTimeout(() => response.writeHead(200, FRESH).end('new'), 50);
      const server = await serve(inTurn(answer(200, LENIENT, 'old'), slowly));
      const [advance, pool, controller, builder] = [
        wallClock(),
        newPool(),
        new AbortController(),
        cachedGet(server),
      ];
      const pooled = builder.pool(pool).signal(controller.signal);
      await pooled.send();
      advance(2);
      expect(await results(pooled, pooled)).toEqual(['stale old', 'stale old']);
      controller.abort();
      await pool.close();
      expect([await results(builder), server.requests.length]).toEqual([['hit new'], 2]);
    });

    test('a refresh that fails leaves the entry; without a pool the call itself asks', async () => {
      const server = await serve(inTurn(answer(200, LENIENT, 'old'), reset, answer(200, {}, 'new')));
      const [advance, pool, builder] = [wallClock(), newPool(), cachedGet(server)];
      await builder.send();
      advance(2);
      expect(await results(builder.pool(pool))).toEqual(['stale old']);
      await pool.close();
      expect(await results(builder.header('cache-control', 'max-stale'), builder)).toEqual([
        'stale old',
        'miss new',
      ]);
    });
  });

  test.each([
    ['a 503', answer(503)],
    ['a reset', reset],
    ['a timeout', hang],
  ])('stale-if-error covers %s and the breaker that it opens, for as long as it says', async (_, fault) => {
    const server = await serve(
      inTurn(answer(200, { 'cache-control': 'max-age=1, stale-if-error=60' }, 'old'), fault),
    );
    const advance = wallClock();
    const builder = cachedGet(server).breaker(new CircuitBreaker({ failures: 1 }));
    await builder.send();
    advance(2);
    expect([await results(builder.timeout({ attempt: 100 }), builder), server.requests.length]).toEqual([
      ['stale old', 'stale old'],
      2,
    ]);
    advance(60);
    expect((await failure(builder.send())).systemCode).toBe('CIRCUIT_OPEN');
  });
});
