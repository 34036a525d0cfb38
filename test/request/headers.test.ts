import zlib from 'node:zlib';
import { expect, test } from 'vitest';
import { version } from '../../package.json';
import { failure, http, printed, problemsOf } from '../support/helpers.js';
import { isHttp2 } from '../support/protocols.js';
import { answer, inTurn, serve } from '../support/servers.js';

const request = http.get('http://127.0.0.1');

test('sends three headers by default, and each can be removed', async () => {
  const server = await serve();
  await http.get(server.url).send();
  await http
    .get(server.url)
    .headers({ 'User-Agent': undefined, accept: undefined, 'accept-encoding': undefined })
    .send();
  const always = { host: `127.0.0.1:${server.port}`, ...(!isHttp2 && { connection: expect.any(String) }) };
  const [first, second] = server.requests.map(({ headers }) =>
    Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(':'))),
  );
  expect(first).toEqual({
    ...always,
    'user-agent': `reqwright/${version}`,
    accept: '*/*',
    'accept-encoding': zlib.createZstdDecompress ? 'gzip, deflate, br, zstd' : 'gzip, deflate, br',
  });
  expect(second).toEqual(always);
});

test('header() replaces in any letter case, and appendHeader() adds', () => {
  const { headers } = request
    .header('X-A', 1)
    .header('x-a', 2)
    .appendHeader('X-a', ['3', '4'])
    .headers([
      ['cookie', 'a=1'],
      ['Cookie', 'b=2'],
    ])
    .headers(new Headers({ 'x-b': '' }))
    .appendHeader('accept', 'text/html')
    .build();
  expect(Object.fromEntries(headers)).toMatchObject({
    'x-a': '2, 3, 4',
    cookie: 'a=1; b=2',
    'x-b': '',
    accept: 'text/html',
  });
});

test('host() overrides the Host header', async () => {
  const server = await serve();
  await http.get(server.url).host('front.test:8080').send();
  const { rawHeaders } = server.requests[0];
  expect(rawHeaders.filter((_, index) => /^(?:host|:authority)$/.test(rawHeaders[index - 1]))).toEqual([
    'front.test:8080',
  ]);
});

test('a range is asked for without compression', () => {
  expect(request.header('range', 'bytes=0-1').build().headers.get('accept-encoding')).toBe('identity');
});

test.each(['hunter2\r\nx: y', 'hunter2\nx', 'hunter2\0x', 'hunter2€'])(
  '%j is refused by name, and not printed',
  async (value) => {
    for (const [name, builder] of [
      ['x-api-key', request.header('x-api-key', value)],
      ['authorization', request.bearerAuth(value)],
    ]) {
      const error = await failure(builder.send());
      expect(error.problems).toEqual([expect.stringContaining(`"${name}"`)]);
      expect(printed(error)).not.toContain('hunter2');
    }
  },
);

test.each([
  ['a b', 'x', 'name "a …" is not valid'],
  ['x', {}, 'not an Object'],
  ['host', 'a/b', 'host name'],
  ['expect', '100-continue', 'cannot be sent'],
  ['upgrade', 'websocket', 'cannot be sent'],
  ['content-length', '5', 'the body has 0 bytes'],
])('%s: %j is refused', (name, value, problem) => {
  expect(problemsOf(request.header(name, value))).toEqual([expect.stringContaining(problem)]);
});

test('two set-cookie lines stay two whole strings', async () => {
  const cookies = ['a=1; Expires=Thu, 01 Jan 2099 00:00:00 GMT', 'b=2'];
  const server = await serve(answer(200, { 'set-cookie': cookies }));
  const { headers } = await http.get(server.url).send();
  expect(headers).toBeInstanceOf(Headers);
  expect(headers.getSetCookie()).toEqual(cookies);
});

test('response headers may have 64 KiB', async () => {
  const server = await serve((req, response) =>
    response.writeHead(200, { x: 'a'.repeat(Number(req.url.slice(1))) }).end(),
  );
  expect((await http.get(`${server.url}/60000`).send()).headers.get('x')).toHaveLength(60_000);
  expect(await failure(http.get(`${server.url}/70000`).send())).toMatchObject({
    code: 'TOO_LARGE',
    limit: 65_536,
  });
});

test('null removes a header, as undefined does', () => {
  const builder = http.get('http://127.0.0.1').headers({ a: '1', b: '2', c: '3' });
  const request = builder.header('a', null).headers({ b: null }).accept(null).build().withHeader('c', null);
  expect([...request.headers.keys()]).toEqual(['accept-encoding', 'user-agent']);
});

test.skipIf(isHttp2)('a name keeps its letter case on HTTP/1.1', async () => {
  const server = await serve(inTurn(answer(307, { location: '/b' }), answer(200)));
  const adding = (req, next) => next(req.withHeader('X-Late', '1'));
  await http.post(server.url).header('soapaction', 'a').header('SOAPAction', 'b').use(adding).send();
  await http.toFetch()(server.url, { headers: { SOAPAction: 'b', 'X-Late': '1' } });
  expect(server.requests).toHaveLength(3);
  for (const { rawHeaders } of server.requests)
    expect(rawHeaders).toEqual(expect.arrayContaining(['SOAPAction', 'X-Late']));
});

test.each([
  ['idempotency-key', (b) => b.idempotencyKey()],
  ['authorization', (b) => b.post('http://user:password@127.0.0.1')],
  ['content-encoding', (b) => b.compress('gzip')],
])('undefined removes %s, whichever step made it, and a later step makes it again', (name, make) => {
  const has = (builder) => builder.build().headers.has(name);
  const removed = make(http.post('http://127.0.0.1').text('a')).header(name, undefined);
  expect([has(removed), has(make(removed))]).toEqual([false, true]);
});
