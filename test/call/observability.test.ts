import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { SpanKind } from '@opentelemetry/api';
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { expect, onTestFinished, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, newPool, printed, runScript, scratchFolder } from '../support/helpers.js';
import { answer, closedPort, inTurn, reset, serve } from '../support/servers.js';

function recordEvents() {
  const events = [];
  for (const name of ['start', 'retry', 'redirect', 'end']) {
    const listener = (message) => events.push({ name, ...message });
    subscribe(`reqwright:request:${name}`, listener);
    onTestFinished(() => unsubscribe(`reqwright:request:${name}`, listener));
  }
  return events;
}

test('responses and errors have timings, in order', async () => {
  const { timings } = await http.get((await serve()).url).send();
  const marks = [0, timings.connected, timings.headers, timings.total];
  expect(marks).toEqual([...new Set(marks)].filter(Number.isFinite).sort((a, b) => a - b));
  const error = await failure(http.get(await closedPort()).send());
  expect(error.timings).toEqual({ connected: undefined, headers: undefined, total: expect.any(Number) });
});

test('the channels tell of start, retry, redirect and end, with the template and no secret', async () => {
  const server = await serve(inTurn(answer(503), answer(302, { location: '/b?token=hunter2' }), answer(404)));
  const events = recordEvents();
  await http
    .baseUrl(server.url)
    .get('/users/{id}?key=hunter2', { id: 7 })
    .bearerAuth('hunter2')
    .retry({ delay: 0 })
    .trySend();
  expect(events).toMatchObject([
    {
      name: 'start',
      request: {
        method: 'GET',
        template: '/users/{id}',
        origin: server.url,
        url: `${server.url}/users/7?key=***`,
      },
    },
    { name: 'retry', attempt: 1, reason: '503', delay: 0 },
    { name: 'redirect', status: 302, to: `${server.url}/b?token=***` },
    { name: 'end', status: 404, attempts: 2, error: { code: 'HTTP_STATUS' } },
  ]);
  expect(new Set(events.map(({ request }) => request)).size).toBe(1);
  expect(printed(events)).not.toContain('hunter2');
});

test('a stream ends with its body', async () => {
  const server = await serve((_request, response) => response.write('start'));
  const events = recordEvents();
  const response = await http.get(server.url).stream();
  expect(events).toHaveLength(1);
  await response[Symbol.asyncDispose]();
  expect(events[1]).toMatchObject({ name: 'end', status: 200, error: undefined });
});

test('NODE_DEBUG=reqwright prints a masked line for each attempt', async () => {
  const server = await serve(inTurn(answer(503), answer(200)));
  const script = `import { RequestBuilder } from 'reqwright'; await new RequestBuilder().get('${server.url}/?key=hunter2').retry({ delay: 0 }).send();`;
  const { stderr } = await runScript(script, { env: { NODE_DEBUG: 'reqwright' } });
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringContaining(`GET ${server.url}/?key=*** -> 503 (attempt 1`),
    expect.stringContaining(`GET ${server.url}/?key=*** -> 200 (attempt 2`),
  ]);
  expect((await runScript(script)).stderr).toBe('');
});

test('every callback runs in its own caller’s context, on one reused connection', async () => {
  const seen = new Set();
  const server = await serve((request, response) => {
    response.writeHead(seen.has(request.url) ? 200 : 503).write('a');
    seen.add(request.url);
    setTimeout(() => response.end('b'), 5);
  });
  const storage = new AsyncLocalStorage();
  const api = http.baseUrl(server.url).pool(newPool({ connections: 1 }));

  const call = async (id) => {
    const contexts = {};
    const note =
      (name, result = undefined) =>
      () => {
        contexts[name] = new Set(contexts[name]).add(storage.getStore());
        return result;
      };
    const { body } = await api
      .put('/{id}', { id })
      .body(async function* () {
        yield note('source', 'a')();
        yield note('source', 'b')();
      })
      .use((request, next) => next(request).finally(note('middleware')))
      .bearerAuth(note('provider', 'token'))
      .acceptStatus(note('status', false))
      .retry({ delay: 0, onRetry: note('retry') })
      .onUploadProgress(note('up'))
      .onDownloadProgress(note('down'))
      .stream();
    await once(body.on('data', note('data')).on('end', note('end')), 'end');
    expect(Object.keys(contexts)).toHaveLength(9);
    for (const [name, stores] of Object.entries(contexts)) expect([name, ...stores]).toEqual([name, id]);
  };
  await Promise.all([1, 2, 3].map((id) => storage.run(id, call, id)));
  expect(server.connections).toBe(1);
});

test("a request that finds another caller's connection stale goes again in its own context", async () => {
  const server = await serve(inTurn(answer(200), reset, answer(200, {}, 'a')));
  const storage = new AsyncLocalStorage();
  const builder = http.pool(newPool()).put(server.url).text('a');
  await storage.run('first', () => builder.send());
  const stores = new Set();
  const note = () => stores.add(storage.getStore());
  await storage.run('second', () => builder.onUploadProgress(note).onDownloadProgress(note).send());
  expect([server.requests.length, ...stores]).toEqual([3, 'second']);
});

test("OpenTelemetry's undici instrumentation gives each request a span under its own parent", async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  provider.register();
  const instrumentation = new UndiciInstrumentation();
  instrumentation.setTracerProvider(provider);
  onTestFinished(() => instrumentation.disable());

  const [plain, h2] = [await serve(), await serve(undefined, { tls: loopback, h2: {} })];
  const pooled = http.pool(newPool({ connections: 1, http2: true, tls: { ca } }));
  const targets = [
    [http, plain],
    [pooled, plain],
    [pooled, plain],
    [pooled, h2],
    [pooled, h2],
  ];
  await Promise.all(
    targets.map(([builder, server], index) =>
      provider.getTracer('test').startActiveSpan('parent', async (parent) => {
        await builder.get(`${server.url}/${index}`).send();
        await provider.forceFlush();
        const { traceId, spanId } = parent.spanContext();
        const spans = exporter.getFinishedSpans().filter((span) => span.parentSpanContext?.spanId === spanId);
        expect(spans).toMatchObject([
          {
            kind: SpanKind.CLIENT,
            attributes: { 'url.path': `/${index}`, 'http.response.status_code': 200 },
          },
        ]);
        const { headers } = server.requests.find(({ url }) => url === `/${index}`);
        expect(headers.traceparent).toBe(`00-${traceId}-${spans[0].spanContext().spanId}-01`);
      }),
    ),
  );
});

test('a failure has the status of its response on the end channel', async () => {
  const cut = (request, response) => response.write('half', () => request.socket.destroy());
  const builder = http.get((await serve(inTurn(answer(404), cut))).url);
  const events = recordEvents();
  const path = `${scratchFolder()}/file`;
  for (const call of [() => builder.download(path), () => builder.download(path), () => builder.send()])
    await failure(call());
  expect(events.filter(({ name }) => name === 'end').map(({ status }) => status)).toEqual([404, 200, 200]);
});
