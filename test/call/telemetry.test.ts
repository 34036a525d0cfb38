import { context, propagation, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { HttpCache } from 'reqwright';
import { telemetry } from 'reqwright/otel';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { API } from '../../mocks/handlers.js';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, MODES, newPool, runScript, TERMINALS } from '../support/helpers.js';
import { listenWithMsw } from '../support/msw.js';
import { answer, closedPort, hang, inTurn, reset, serve } from '../support/servers.js';

const REFUSED_STREAM = 7;
const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
provider.register();
beforeEach(() => exporter.reset());

const spans = () => exporter.getFinishedSpans().filter(({ kind }) => kind === SpanKind.CLIENT);
const traceparentOf = (span) => `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01`;
const traced = http.apply(telemetry());

describe.each(MODES)('%s', (_, client) => {
  describe.each([false, true])('with http2: %s', (http2) => {
    const api = () => client({ tls: { ca }, http2 }).apply(telemetry());

    test("each request has one span under the caller's, also beside undici's instrumentation", async () => {
      const instrumentation = new UndiciInstrumentation();
      onTestFinished(() => instrumentation.disable());
      const handlers = inTurn(answer(503), answer(302, { location: '/elsewhere/7' }), answer(200));
      const server = await serve(handlers, { tls: loopback, ...(http2 && { h2: {} }) });
      const builder = api()
        .baseUrl(`${server.url}/v1/`)
        .retry({ delay: 0 })
        .get('/users/{id}?api_key=hunter2', { id: 7 });
      const parent = await provider
        .getTracer('test')
        .startActiveSpan('parent', (span) => builder.send().then(() => span));

      expect(
        spans().map(({ name, attributes }) => [
          name,
          attributes['http.request.resend_count'],
          attributes['error.type'],
        ]),
      ).toEqual([
        ['GET /v1/users/{id}', undefined, '503'],
        ['GET /v1/users/{id}', 1, undefined],
        ['GET', 2, undefined],
      ]);
      expect(spans()[0].attributes).toMatchObject({
        'url.full': `${server.url}/v1/users/7?api_key=***`,
        'server.address': '127.0.0.1',
        'server.port': server.port,
        'http.response.status_code': 503,
      });
      expect(server.requests.map(({ headers }) => headers.traceparent)).toEqual(spans().map(traceparentOf));
      expect(new Set(spans().map((span) => span.parentSpanContext.spanId))).toEqual(
        new Set([parent.spanContext().spanId]),
      );
    });

    test('a failed connect has a span', async () => {
      await failure(
        api()
          .get((await closedPort()).replace('http', 'https'))
          .send(),
      );
      expect(spans()).toMatchObject([
        { name: 'GET', status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': 'ECONNREFUSED' } },
      ]);
    });
  });
});

test.each(TERMINALS)('a span lasts until the body ends, under %s', async (_, read) => {
  const server = await serve((request, response) =>
    response.write('a', () => setTimeout(() => reset(request), 20)),
  );
  await failure(read(traced.get(server.url)));
  expect(spans()).toMatchObject([
    { attributes: { 'http.response.status_code': 200, 'error.type': expect.any(String) } },
  ]);
});

test('a lost hedge is no error, and a cache hit has no span', async () => {
  const server = await serve(inTurn(hang, answer(200, { 'cache-control': 'max-age=60' })));
  const builder = traced
    .cache(new HttpCache())
    .hedge({ delay: 50 })
    .method('GET')
    .url(`${server.url}/{id}`, { id: 1 });
  await builder.send();
  await builder.send();
  expect(spans().map(({ name, status }) => [name, status.code])).toEqual([
    ['GET /{id}', SpanStatusCode.UNSET],
    ['GET /{id}', SpanStatusCode.UNSET],
  ]);
});

test('the duration is recorded in seconds, without the URL', async () => {
  const [made, recorded] = [[], []];
  const createHistogram = (name, { unit }) =>
    made.push([name, unit]) && { record: (...values) => recorded.push(values) };
  const server = await serve(answer(404));
  const builder = http.apply(telemetry({ meterProvider: { getMeter: () => ({ createHistogram }) } }));
  const { error } = await builder.method('PURGE').url(`${server.url}/7`).trySend();
  expect([made, spans()[0].name]).toEqual([[['http.client.request.duration', 's']], 'HTTP']);
  expect(recorded[0][0]).toSatisfy((seconds) => seconds > 0 && seconds <= error.timings.total / 1000);
  expect(recorded[0][1]).toEqual({
    'http.request.method': '_OTHER',
    'server.address': '127.0.0.1',
    'server.port': server.port,
    'http.response.status_code': 404,
    'error.type': '404',
  });
});

test('the main entry does not load the API, and the built entry works with it', async () => {
  const { stdout } = await runScript(`
    import { createRequire } from 'node:module';
    const require = createRequire(process.cwd() + '/');
    const isLoaded = () => Object.keys(require.cache).some((path) => path.includes('opentelemetry'));
    const builder = new (await import('reqwright')).RequestBuilder().get('${(await serve()).url}');
    await builder.send();
    console.log(isLoaded(), await builder.apply(require('reqwright/otel').telemetry()).send().text(), isLoaded());`);
  expect(stdout).toBe('false ok true\n');
});

test('a request that msw mocks has its span', async () => {
  listenWithMsw();
  await traced.baseUrl(API).get('/users/{id}', { id: 1 }).send();
  expect(spans()).toMatchObject([{ name: 'GET /v1/users/{id}', attributes: { 'server.port': 443 } }]);
});

test("a signal's timeout is an error", async () => {
  await failure(
    traced
      .get((await serve(hang)).url)
      .signal(AbortSignal.timeout(50))
      .send(),
  );
  expect(spans()).toMatchObject([{ attributes: { 'error.type': 'TIMEOUT' } }]);
});

test.each([false, true])(
  "a request that its connection failed goes again under its own caller's span, with http2: %s",
  async (http2) => {
    const refuse = http2 ? ({ stream }) => stream.on('error', () => {}).close(REFUSED_STREAM) : reset;
    const server = await serve(inTurn(answer(200), refuse, answer(200)), {
      tls: loopback,
      ...(http2 && { h2: {} }),
    });
    const builder = traced.pool(newPool({ tls: { ca }, http2 })).get(server.url);
    const sendUnderSpan = () =>
      provider.getTracer('test').startActiveSpan('parent', async (span) => {
        await builder.send();
        return span.spanContext().spanId;
      });
    const [first, second] = [await sendUnderSpan(), await sendUnderSpan()];
    expect(spans().map((span) => span.parentSpanContext.spanId)).toEqual([first, second, second]);
    expect(server.requests.map(({ headers }) => headers.traceparent)).toEqual(spans().map(traceparentOf));
  },
);

test('a 500 is an error even if its body is given up', async () => {
  const controller = new AbortController();
  const server = await serve((_request, response) => response.writeHead(500).write('a'));
  const abortAtHead = () => {
    setImmediate(() => controller.abort());
    return true;
  };
  await failure(traced.get(server.url).signal(controller.signal).acceptStatus(abortAtHead).send());
  expect(spans()).toMatchObject([{ attributes: { 'error.type': '500' } }]);
});

test.each([
  [2, [undefined, undefined, 'REDIRECT']],
  ['error', ['REDIRECT']],
  ['manual', [undefined]],
])('under redirects(%j), the spans of a loop have the errors %j', async (mode, expected) => {
  const server = await serve(answer(302, { location: '/again' }));
  await traced.redirects(mode).get(server.url).trySend();
  expect(spans().map(({ attributes }) => attributes['error.type'])).toEqual(expected);
});

test('the environment can name the known methods', async () => {
  vi.stubEnv('OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS', 'PROPFIND, POST');
  onTestFinished(() => vi.unstubAllEnvs());
  const builder = http.apply(telemetry()).url((await serve()).url);
  for (const method of ['PROPFIND', 'POST', 'GET']) await builder.method(method).send();
  expect(spans().map(({ name }) => name)).toEqual(['PROPFIND', 'POST', 'HTTP']);
});

test.each([false, true])(
  'a span names its protocol, its peer and the host that was asked for (http2: %s)',
  async (http2) => {
    const server = await serve(answer(200), { tls: loopback, ...(http2 && { h2: {} }) });
    await traced.connection({ tls: { ca }, http2 }).get(server.url).host('localhost').send();
    expect(spans()[0].attributes).toMatchObject({
      'network.protocol.version': http2 ? '2' : '1.1',
      'network.peer.address': '127.0.0.1',
      'network.peer.port': server.port,
      'server.address': 'localhost',
      'server.port': server.port,
    });
  },
);

test("the caller's own baggage is sent along with the context's", async () => {
  const server = await serve();
  const baggage = propagation.createBaggage({ tenant: { value: 'a' }, user: { value: 'b' } });
  await context.with(propagation.setBaggage(context.active(), baggage), () =>
    traced.get(server.url).header('baggage', 'plan=gold, user=c').send(),
  );
  expect(server.requests[0].headers.baggage).toBe('plan=gold, user=c,tenant=a');
});

test('trace headers that a scheme may have signed are kept, and are replaced without such a scheme', async () => {
  const [server, forwarded] = [await serve(), `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`];
  const builder = traced.get(server.url).bearerAuth(() => 't');
  const signer = {
    authorize: (request) => request.withHeader('x-signed', request.headers.get('traceparent')),
  };
  await builder.header('traceparent', forwarded).auth(signer).send();
  await builder.header('traceparent', forwarded).send();
  await builder.auth(signer).send();
  expect(server.requests.map(({ headers }) => headers.traceparent)).toEqual([
    forwarded,
    ...spans().slice(1).map(traceparentOf),
  ]);
});
