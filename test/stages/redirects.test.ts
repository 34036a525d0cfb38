import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { failure, http, MODES, newPool } from '../support/helpers.js';
import { isHttp2 } from '../support/protocols.js';
import { answer, inTurn, serve } from '../support/servers.js';

const rawLocation = (text) =>
  answer(302, { location: Buffer.from(text).toString('latin1') }, Buffer.alloc(0));

const redirectOnce = (status, location = '/next') =>
  serve(inTurn(answer(status, { location }, 'moved'), answer(200, {}, 'done')));

test.each([
  ['POST', 301, 'GET'],
  ['POST', 302, 'GET'],
  ['POST', 303, 'GET'],
  ['PUT', 303, 'GET'],
  ['PUT', 302, 'PUT'],
  ['POST', 307, 'POST'],
  ['POST', 308, 'POST'],
])('%s answered with %i goes on as %s', async (method, status, nextMethod) => {
  const server = await redirectOnce(status, '/x');
  const builder = http
    .url(`${server.url}/x`)
    .method(method)
    .header('content-language', 'en')
    .compress('gzip')
    .json(1);
  expect(await builder.send()).toMatchObject({ status: 200, redirected: true, url: `${server.url}/x` });
  const [first, second] = server.requests;
  const keepsBody = nextMethod !== 'GET';
  expect([second.method, second.body]).toEqual([nextMethod, keepsBody ? first.body : Buffer.alloc(0)]);
  expect(Object.keys(second.headers).filter((name) => name.startsWith('content-'))).toHaveLength(
    keepsBody ? 4 : 0,
  );
  await server.allClosed();
});

test('HEAD stays HEAD on a 303', async () => {
  const server = await redirectOnce(303);
  await http.head(server.url).send();
  expect(server.requests[1].method).toBe('HEAD');
});

describe.each([
  ['a token', 'token'],
  ['a provider', () => 'token'],
])('secrets, with %s', (_, token) => {
  test('stay within their origin, and do not come back after leaving it', async () => {
    const b = await serve((_request, response) =>
      response.writeHead(302, { location: `${a.url}/back` }).end(),
    );
    const a = await serve(
      inTurn(answer(302, { location: '/hop' }), answer(302, { location: b.url }), answer(200)),
    );
    const secrets = { cookie: 'a=1', 'x-api-key': 'k', 'x-tenant': 't', 'proxy-authorization': 'p' };
    await http
      .get(a.url)
      .bearerAuth(token)
      .headers({ ...secrets, 'x-plain': '1' })
      .secret('X-Tenant')
      .host('front.test')
      .send();

    expect(a.requests[1].headers).toMatchObject({
      ...secrets,
      authorization: 'Bearer token',
      host: 'front.test',
    });
    for (const { headers } of [b.requests[0], a.requests[2]]) {
      expect(Object.keys(headers).filter((name) => name in secrets || name === 'authorization')).toEqual([]);
      expect(headers).toMatchObject({ 'x-plain': '1', host: expect.stringContaining('127.0.0.1') });
    }
  });
});

test('a 307 sends a multipart body or a factory again, but not a stream', async () => {
  for (const recipe of [
    (b) => b.multipart({ file: new Blob(['whole']) }),
    (b) => b.body(() => Readable.from(['whole'])),
  ]) {
    const server = await redirectOnce(307);
    await recipe(http.post(server.url)).send();
    expect(String(server.requests[1].body)).toContain('whole');
    expect(server.requests[1].body).toEqual(server.requests[0].body);
  }
  const server = await redirectOnce(307);
  const error = await failure(
    http
      .post(server.url)
      .body(Readable.from(['once']))
      .send(),
  );
  expect(error).toMatchObject({
    code: 'REDIRECT',
    message: expect.stringContaining('stream that has already been used'),
  });
});

test('an endless loop ends after 20 hops, and is not retried', async () => {
  const server = await serve(answer(302, { location: '/?token=hunter2' }));
  const error = await failure(http.get(server.url).retry(3).send());
  expect([error.code, error.chain.length, server.requests.length]).toEqual(['REDIRECT', 21, 21]);
  expect(error.chain[1]).toBe(`${server.url}/?token=***`);
});

test('redirects() sets the limit, returns the redirect or refuses it', async () => {
  const server = await serve(answer(302, { location: '/next' }, 'moved'));
  const builder = http.get(server.url);
  const manual = await builder.redirects('manual').send();
  expect([manual.status, manual.redirected, await manual.text()]).toEqual([302, false, 'moved']);
  for (const [mode, requests] of [
    ['error', 1],
    [0, 1],
    [2, 3],
  ]) {
    expect((await failure(builder.redirects(mode).send())).chain).toHaveLength(requests);
  }
});

// Node's HTTP/2 server cannot repeat this header; test/transport/http2-frames.test.ts does.
test.each([
  'file:///etc/hosts',
  'http://[',
  '',
  'http://user:pass@127.0.0.1:1/',
  ...(isHttp2 ? [] : [['/a', '/b']]),
])('the Location %j is REDIRECT', async (location) => {
  const server = await redirectOnce(302, location);
  expect((await failure(http.get(server.url).send())).code).toBe('REDIRECT');
});

test('a Location in raw UTF-8 is followed, and a 302 without one is returned', async () => {
  const plain = await serve(answer(302));
  expect((await http.get(plain.url).send()).status).toBe(302);
  const raw = await serve(inTurn(rawLocation('/é x#top'), answer(200)));
  expect((await http.get(raw.url).send()).url).toBe(`${raw.url}/%C3%A9%20x`);
});

test.each(MODES)("a redirect's body is not waited for or decoded (%s)", async (_, client) => {
  const endless = (_request, response) =>
    response.writeHead(302, { location: '/b', 'content-encoding': 'gzip' }).write('junk');
  const server = await serve(inTurn(endless, answer(200, {}, 'done')));
  expect(await client().get(server.url).send().text()).toBe('done');
});

test('a pool keeps its connection over a redirect', async () => {
  const server = await redirectOnce(302);
  await http.pool(newPool()).get(server.url).send();
  expect(server.connections).toBe(1);
});

test('a Location keeps a last byte that looks like a space in Latin-1', async () => {
  const raw = rawLocation(isHttp2 ? '/voilà' : '\t/voilà \t');
  const server = await serve(inTurn(raw, answer(200)));
  expect((await http.get(server.url).send()).url).toBe(`${server.url}/voil%C3%A0`);
});
