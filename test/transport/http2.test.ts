import { randomBytes } from 'node:crypto';
import { constants } from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, MODES, newPool, runScript } from '../support/helpers.js';
import { hang, inTurn, serve } from '../support/servers.js';

const OPTIONS = { http2: true, tls: { ca } };
const serveH2 = (handler, h2 = {}, early = false) =>
  serve(handler, { tls: loopback, h2: { allowHTTP1: true, ...h2 }, early });
const version = (request, response) => response.end(request.httpVersion);
const pooled = (options = {}) => http.pool(newPool({ ...OPTIONS, ...options }));
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

test.each(MODES)(
  '%s: is used when asked for and offered, but not with a transfer coding',
  async (_, client) => {
    const [both, old] = [await serveH2(version), await serve(version, { tls: loopback })];
    const builder = client(OPTIONS).post(both.url).text('a');
    expect(await builder.send().text()).toBe('2.0');
    expect(await builder.transferEncoding('gzip').send().text()).toBe('1.1');
    expect(await times(3, () => builder.post(old.url).send().text())).toEqual(['1.1', '1.1', '1.1']);
    expect(await client({ tls: { ca } }).get(both.url).send().text()).toBe('1.1');
  },
);

test('multiplexes any method and body on one connection, from a cold start', async () => {
  const waiting = [];
  const server = await serveH2((request, response) => {
    if (waiting.push(() => response.end(request.body)) === 20) for (const finish of waiting) finish();
  });
  const builder = pooled().post(server.url);
  const bodies = await times(20, (index) =>
    builder
      .body(index % 2 ? `${index}` : Readable.from([`${index}`]))
      .send()
      .json(),
  );
  expect([bodies, server.connections]).toEqual([[...Array(20).keys()], 1]);
});

test("keeps to the server's stream limit", async () => {
  const server = await serveH2((_request, response) => setTimeout(() => response.end(), 5), {
    settings: { maxConcurrentStreams: 2 },
  });
  const builder = pooled({ connections: 1 }).post(server.url);
  await times(10, () => builder.body(Readable.from(['once'])).send());
  expect([server.requests.length, server.connections]).toEqual([10, 1]);
});

test('carries large bodies both ways, with headers intact', async () => {
  const bytes = randomBytes(5 << 20);
  const server = await serveH2((request, response) =>
    response.writeHead(200, { 'set-cookie': ['a=1', 'b=2'] }).end(request.body),
  );
  const response = await pooled()
    .put(server.url)
    .host('localhost')
    .header('connection', 'close')
    .body(bytes)
    .stream();
  expect((await buffer(response.body)).equals(bytes)).toBe(true);
  expect(response.headers.getSetCookie()).toEqual(['a=1', 'b=2']);
  expect(server.requests[0].headers).toMatchObject({
    ':authority': 'localhost',
    'content-length': `${bytes.length}`,
  });
});

test('survives GOAWAY: each POST is served exactly once', async () => {
  const server = await serveH2((request, response) => setTimeout(() => response.end(request.body), 5));
  server.server.on('session', (session) => {
    let streams = 0;
    session.on('stream', () => ++streams === 5 && session.close());
  });
  const builder = pooled().post(server.url);
  const ids = [...Array(40).keys()];
  expect(await times(40, (id) => builder.json(id).send().json())).toEqual(ids);
  expect(server.requests).toHaveLength(40);
  expect(server.connections).toBeGreaterThan(1);
});

test('sends a refused stream again, a few times at most', async () => {
  const server = await serveH2((request) => request.stream.close(constants.NGHTTP2_REFUSED_STREAM));
  expect((await failure(pooled().post(server.url).send())).systemCode).toBe('HTTP2_REFUSED_STREAM');
  expect(server.requests).toHaveLength(4);
});

test.each([
  ['the stream is reset', (request) => request.stream.destroy(new Error('cut'))],
  ['the session is cut', (request) => request.stream.session.destroy()],
  ['the socket is cut', (_request, server) => server.sockets.forEach((socket) => void socket.destroy())],
])('half a body is NETWORK when %s', async (_, cut) => {
  const server = await serveH2((request, response) =>
    response.write('half', () => setTimeout(cut, 10, request, server)),
  );
  expect((await failure(pooled().get(server.url).send())).code).toBe('NETWORK');
});

test('an abort resets its own stream only, and a cut upload does not arrive as whole', async () => {
  const server = await serveH2(inTurn(hang, version), {}, true);
  const builder = pooled().url(server.url);
  const controller = new AbortController();
  const source = new PassThrough();
  source.write('start');
  const failed = failure(builder.body(source).signal(controller.signal).send());
  await server.received();
  controller.abort();
  expect((await failed).code).toBe('ABORTED');
  await vi.waitFor(() => expect(server.requests[0].stream.rstCode).toBe(constants.NGHTTP2_CANCEL));
  expect([await builder.send().text(), server.connections, source.destroyed]).toEqual(['2.0', 1, true]);
});

test('an idle session expires, and does not hold the process open', async () => {
  const server = await serveH2(version);
  await pooled({ keepAliveTimeout: 20 }).get(server.url).send();
  await server.allClosed();
  const { stdout } = await runScript(`
    import { ConnectionPool, RequestBuilder } from 'reqwright';
    const pool = new ConnectionPool({ ...${JSON.stringify(OPTIONS)}, keepAliveTimeout: 120_000 });
    const builder = new RequestBuilder().pool(pool).get('${server.url}').timeout(Infinity);
    console.log(await builder.send().text(), await builder.send().text());
  `);
  expect(stdout).toBe('2.0 2.0\n');
});

test('a header that HTTP/2 forbids is left out, and the connection serves on', async () => {
  const server = await serveH2(version);
  const builder = pooled().get(server.url);
  expect(await builder.header('te', 'gzip').send().text()).toBe('2.0');
  expect([await builder.send().text(), server.connections]).toEqual(['2.0', 1]);
});

test('response headers may have 64 KiB', async () => {
  const withHeaders = (request, response) => {
    const half = 'a'.repeat(Number(request.url.slice(1)) / 2);
    response.writeHead(200, { x: half, y: half }).end();
  };
  const api = pooled().baseUrl((await serveH2(withHeaders, { maxSendHeaderBlockLength: 1 << 20 })).url);
  expect((await api.get('/60000').send()).headers.get('x')).toHaveLength(30_000);
  expect(await failure(api.get('/70000').send())).toMatchObject({ code: 'TOO_LARGE', limit: 65_536 });
});

test('the request that opened a connection is not sent again when that breaks', async () => {
  const server = await serveH2((_request, response, count) => {
    if (count === 2) for (const socket of server.sockets) socket.destroy();
    else if (count > 2) response.end();
  });
  const api = pooled().baseUrl(server.url);
  const [first] = await Promise.all([api.put('/first').trySend(), api.put('/second').trySend()]);
  expect([first.error?.code, server.requests.filter(({ url }) => url === '/first').length]).toEqual([
    'NETWORK',
    1,
  ]);
});
