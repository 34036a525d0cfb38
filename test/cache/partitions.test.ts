import { HttpCache, isPublicAddress } from 'reqwright';
import { CookieJar } from 'tough-cookie';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, problemsOf } from '../support/helpers.js';
import { serveProxy } from '../support/servers.js';
import { FRESH, results, STORAGES, serveCounting } from './support.js';

const jarWith = (value) => ({ getCookieString: () => `id=${value}`, setCookie() {} });

describe.each(STORAGES)('%s', (_, newCache) => {
  test.each([
    ['a token', (builder, who) => builder.bearerAuth(who)],
    ['a provider', (builder, who) => builder.bearerAuth(async () => who)],
    [
      'a scheme',
      (builder, who) => builder.auth({ authorize: (request) => request.withHeader('x-client', who) }),
    ],
    ['a session', (builder, who) => builder.header('x-session-id', who)],
    ['a jar', (builder, who) => builder.cookies(jarWith(who))],
    ['secret()', (builder, who) => builder.header('x-tenant', who).secret('x-tenant')],
    ['a query value', (builder, who) => builder.query({ api_key: who })],
    ['a Host', (builder, who) => builder.host(`${who}.test`)],
  ])('%s keeps entries apart', async (_, as) => {
    const builder = http.cache(newCache()).get((await serveCounting()).url);
    const [a, b] = [as(builder, 'a'), as(builder, 'b')];
    expect(await results(a, b, builder, as(builder, 'a'), b)).toEqual([
      'miss 1',
      'miss 2',
      'miss 3',
      'hit 1',
      'hit 2',
    ]);
  });

  test('partition() takes the place of credentials, but not of a cursor', async () => {
    const cache = newCache({ partition: (request) => request.headers.get('x-tenant') });
    const builder = http.cache(cache).get((await serveCounting()).url);
    const as = (tenant, token, cursor) =>
      builder.header('x-tenant', tenant).bearerAuth(token).query({ signature: token, page_token: cursor });
    expect(
      await results(as('a', '1'), as('a', '2'), as('b', '1'), as('a', '1', 'p'), as('a', '1', 'q')),
    ).toEqual(['miss 1', 'hit 1', 'miss 2', 'miss 3', 'miss 4']);
    expect((await failure(builder.send())).problems).toEqual(['partition() gave null; return a string']);
  });

  test('a cookie reaches the first caller alone', async () => {
    const server = await serveCounting({ ...FRESH, 'set-cookie': 'id=1' });
    const [builder, jars] = [http.cache(newCache()).get(server.url), [new CookieJar(), new CookieJar()]];
    const [first, second] = [await builder.cookies(jars[0]).send(), await builder.cookies(jars[1]).send()];
    expect([first.headers.get('set-cookie'), second.headers.get('set-cookie'), second.cacheStatus]).toEqual([
      'id=1',
      null,
      'hit',
    ]);
    expect(jars.map((jar) => jar.getCookieStringSync(server.url))).toEqual(['id=1', '']);
  });
});

test('a guard, or stricter trust, is not served what it could not have fetched', async () => {
  const server = await serveCounting(FRESH, { tls: loopback });
  const builder = http.cache(new HttpCache()).get(server.url);
  const lax = () => builder.connection({ tls: { rejectUnauthorized: false } });
  expect(await results(lax(), lax())).toEqual(['miss 1', 'hit 1']);
  expect((await failure(builder.send())).code).toBe('NETWORK');
  for (const allowAddress of [isPublicAddress, () => false])
    expect((await failure(lax().connection({ allowAddress }).send())).code).toBe('BLOCKED');
});

test('a client certificate keeps entries apart', async () => {
  const server = await serveCounting(FRESH, { tls: loopback });
  const builder = http.cache(new HttpCache()).connection({ tls: { ca } }).get(server.url);
  const identified = builder.connection({ tls: { cert: loopback.cert, key: loopback.key } });
  expect(await results(identified, builder, identified)).toEqual(['miss 1', 'miss 2', 'hit 1']);
});

test('a proxy and a dispatcher keep entries apart', async () => {
  const [builder, agent] = [http.cache(new HttpCache()).get((await serveCounting()).url), new Agent()];
  onTestFinished(() => agent.close());
  const proxied = builder.connection({ proxy: (await serveProxy()).url });
  expect(await results(builder, proxied, builder.dispatcher(agent), proxied)).toEqual([
    'miss 1',
    'miss 2',
    'miss 3',
    'hit 2',
  ]);
});

test('wrong options and arguments are refused, and undefined removes it', async () => {
  expect(() => new HttpCache({ maxSize: -1, store: {} })).toThrow(/"maxSize" must be.*"store" must be/);
  const builder = http.cache(new HttpCache()).get((await serveCounting()).url);
  expect(problemsOf(builder.cache(new Map()))).toEqual([expect.stringContaining('an HttpCache')]);
  expect(await results(builder, builder.cache(undefined))).toEqual(['miss 1', 'undefined 2']);
});
