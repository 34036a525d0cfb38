import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, test } from 'vitest';
import { execute, http, runScript } from '../support/helpers.js';
import { answer, hang, reset, serve } from '../support/servers.js';

test('each send() opens one connection, and none is opened before', async () => {
  const server = await serve();
  const builder = http.get(server.url);
  builder.build();
  await new Promise(setImmediate);
  expect(server.connections).toBe(0);
  expect(await builder.send().text()).toBe('ok');
  expect(await builder.send().text()).toBe('ok');
  expect(server.connections).toBe(2);
  await server.allClosed();
});

test.each([
  ['success', answer(200), undefined],
  ['an error status', answer(500), 'HTTP_STATUS'],
  ['a reset', reset, 'NETWORK'],
  ['a timeout', hang, 'TIMEOUT'],
  ['a redirect loop', answer(302, { location: '/' }), 'REDIRECT'],
  ['a corrupt body', answer(200, { 'content-encoding': 'gzip' }, 'plain'), 'DECODE'],
])('the socket is closed by the time send() settles: %s', async (_, handler, code) => {
  const server = await serve(handler);
  const sockets = [];
  const onConnected = ({ socket }) => sockets.push(socket);
  subscribe('undici:client:connected', onConnected);
  const result = await http
    .get(server.url)
    .timeout(code === 'TIMEOUT' ? 200 : 5000)
    .trySend();
  unsubscribe('undici:client:connected', onConnected);
  expect(result.error?.code).toBe(code);
  expect(sockets.length).toBeGreaterThan(0);
  expect(sockets.filter((socket) => !socket.closed)).toEqual([]);
  await server.allClosed();
});

test('a script exits by itself, with an idle pool and an unread stream left open', async () => {
  const server = await serve((request, response) => {
    if (request.url === '/big') response.write(Buffer.alloc(4 << 20));
    else if (request.url !== '/hang') response.end('ok');
  });
  server.server.keepAliveTimeout = 120_000;
  const { stdout } = await runScript(`
    import { ConnectionPool, RequestBuilder } from 'reqwright';
    const api = new RequestBuilder().baseUrl('${server.url}').timeout(60_000);
    await api.send();
    await api.get('/hang').signal(AbortSignal.timeout(20)).trySend();
    await api.get('/hang').timeout(20).trySend();
    await new Promise(setImmediate);
    console.log(JSON.stringify(process.getActiveResourcesInfo().filter((type) => /TCP|Timeout/.test(type))));
    await api.pool(new ConnectionPool()).send();
    await api.get('/big').stream();
  `);
  expect(JSON.parse(stdout)).toEqual([]);
});

test('a plain request makes no Headers, AbortController or Readable', async () => {
  const server = await serve(answer(200, {}, '{}'));
  const { stdout } = await runScript(`
    import stream from 'node:stream';
    import { ConnectionPool, RequestBuilder } from 'reqwright';
    const api = new RequestBuilder().baseUrl('${server.url}').bearerAuth('token').pool(new ConnectionPool());
    await api.send();
    const made = [];
    for (const [owner, name] of [[globalThis, 'Headers'], [globalThis, 'AbortController'], [stream, 'Readable']]) {
      owner[name] = new Proxy(owner[name], { construct: (target, values) => (made.push(name), new target(...values)) });
    }
    await api.get('/{id}', { id: 1 }).send().json();
    await api.pool(undefined).json({}).send().json();
    made.push('then');
    (await api.send()).headers;
    console.log(made.join());
  `);
  expect(stdout.trim()).toBe('then,Headers');
});

test('importing loads no dependency, and using it leaves fetch and its dispatcher alone', async () => {
  const server = await serve();
  const { stdout } = await runScript(`
    import { createRequire } from 'node:module';
    import { ConnectionPool, RequestBuilder } from 'reqwright';
    const loaded = Object.keys(createRequire(process.cwd() + '/').cache).filter((path) => path.includes('node_modules'));
    const slot = Symbol.for('undici.globalDispatcher.1');
    const before = globalThis[slot];
    await new RequestBuilder().get('${server.url}').pool(new ConnectionPool()).send();
    await new RequestBuilder().get('${server.url}').send();
    const isUntouched = globalThis[slot] === before;
    const response = await fetch('${server.url}', { method: 'POST', body: 'abc', headers: { 'content-length': '3' } });
    console.log(JSON.stringify([loaded, isUntouched, await response.text()]));
  `);
  expect(JSON.parse(stdout)).toEqual([[], true, 'ok']);
});

test("the user's global dispatcher keeps serving fetch, and only fetch", async () => {
  const server = await serve();
  const { stdout } = await runScript(`
    import { Agent, setGlobalDispatcher } from 'undici';
    const seen = [];
    setGlobalDispatcher(new Agent().compose((dispatch) => (options, handler) => (seen.push(options.path), dispatch(options, handler))));
    const { RequestBuilder } = await import('reqwright');
    await new RequestBuilder().get('${server.url}/ours').send();
    await (await fetch('${server.url}/theirs')).text();
    console.log(seen.join());
  `);
  expect(stdout.trim()).toBe('/theirs');
});

test('the ESM and CommonJS builds accept each other’s errors and pools', async () => {
  const server = await serve(answer(404));
  const { stdout } = await runScript(`
    import { createRequire } from 'node:module';
    import * as esm from 'reqwright';
    const cjs = createRequire(process.cwd() + '/')('reqwright');
    const { error } = await new cjs.RequestBuilder().get('${server.url}').pool(new esm.ConnectionPool()).trySend();
    console.log(cjs.RequestBuilder !== esm.RequestBuilder, esm.isRequestError(error), error.status);
  `);
  expect(stdout.trim()).toBe('true true 404');
});

test('the limiter, breaker and cache of one build work on a builder of the other', async () => {
  const server = await serve(({ url }, response) =>
    response.writeHead(Number(url.slice(1)), { 'cache-control': 'max-age=60' }).end('body'),
  );
  const { stdout } = await runScript(`
    import { createRequire } from 'node:module';
    import * as esm from 'reqwright';
    const cjs = createRequire(process.cwd() + '/')('reqwright');
    const api = new esm.RequestBuilder().baseUrl('${server.url}')
      .cache(new cjs.HttpCache({ partition: ({ method }) => method }))
      .limiter(new cjs.Limiter())
      .breaker(new cjs.CircuitBreaker({ failures: 1 }));
    await api.get('/200').send();
    const hit = await api.use((request, next) => next(request)).get('/200').stream();
    const errors = [];
    for (const path of ['/404', '/404', '/500', '/500']) errors.push((await api.get(path).trySend()).error);
    class Own extends esm.NetworkError {}
    console.log(hit.cacheStatus, await hit.text(), errors[1].status, errors[1].response.cacheStatus);
    console.log(errors[3].systemCode, errors[3].cause.status, errors[3] instanceof esm.NetworkError, errors[3] instanceof Own);
  `);
  expect(stdout).toBe('hit body 404 hit\nCIRCUIT_OPEN 500 true false\n');
});

test('a dependency that failed to load for lack of file descriptors is loaded by the next call', async () => {
  const server = await serve();
  const script = `
    import { closeSync, openSync } from 'node:fs';
    import { RequestBuilder } from 'reqwright';
    const send = () => new RequestBuilder().get('${server.url}').trySend();
    const outcomes = [];
    for (const spare of [0, 1, Infinity]) {
      const open = [];
      try { while (spare < Infinity) open.push(openSync('package.json')); } catch {}
      for (const descriptor of open.splice(0, spare)) closeSync(descriptor);
      outcomes.push((await send()).ok);
      for (const descriptor of open) closeSync(descriptor);
    }
    console.log(...outcomes);`;
  const command = 'ulimit -n 64; exec "$0" --input-type=module --eval "$1"';
  const { stdout } = await execute('sh', ['-c', command, process.execPath, script]);
  expect(stdout).toBe('false false true\n');
});

test('where a timer is a number, as under jsdom, a pool and the idle limit work', async () => {
  const server = await serve((request, response) =>
    response[request.url === '/stall' ? 'write' : 'end']('ok'),
  );
  const { stdout } = await runScript(`
    import { ConnectionPool, RequestBuilder } from 'reqwright';
    const { setTimeout } = globalThis;
    globalThis.setTimeout = (...values) => Number(setTimeout(...values));
    const api = new RequestBuilder().baseUrl('${server.url}').pool(new ConnectionPool());
    const texts = [await api.send().text(), await (await api.stream()).text()];
    console.log(...texts, (await api.get('/stall').timeout({ idle: 20 }).trySend()).error.phase);
  `);
  expect(stdout).toBe('ok ok idle\n');
});
