// MCP's Streamable HTTP transport, in which the server chooses whether to answer a POST with JSON or with events.
import { beforeAll, expect, test } from 'vitest';
import { failure, http, newPool, toArray } from '../../support/helpers.js';
import { startModule } from './programs.js';

const INITIALIZE = {
  id: 1,
  method: 'initialize',
  params: { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'test', version: '1.0.0' } },
};
const add = (values) => ({
  id: 2,
  method: 'tools/call',
  params: { name: 'add', arguments: values, _meta: { progressToken: 'sum' } },
});
const PROGRESS = { method: 'notifications/progress', params: { progressToken: 'sum', progress: 1 } };
const SUM = { id: 2, result: { content: [{ type: 'text', text: '5' }] } };

let url;
beforeAll(async () => {
  url = await startModule('mcp-server.mjs');
});

async function* messagesOf(response) {
  if (response.headers.get('content-type')?.startsWith('text/event-stream')) {
    for await (const { data } of response.events()) yield JSON.parse(data);
  } else {
    const message = await response.json();
    if (message) yield message;
  }
}

/** A client that makes one stream() call for each message, and keeps the session that the server names. */
function connect(path) {
  const pool = newPool();
  let builder = http
    .pool(pool)
    .post(url + path)
    .accept('application/json, text/event-stream');
  async function post(message) {
    const response = await builder.json({ jsonrpc: '2.0', ...message }).stream();
    const session = response.headers.get('mcp-session-id');
    if (session) builder = builder.header('mcp-session-id', session);
    return response;
  }
  return { pool, post, ask: async (message) => toArray(messagesOf(await post(message))) };
}

test.each([
  ['JSON', '/json', [SUM]],
  ['events', '/events', [PROGRESS, SUM]],
])('a session is begun and a tool is called, on a server that answers with %s', async (_, path, messages) => {
  const { pool, ask } = connect(path);
  expect(await ask(INITIALIZE)).toMatchObject([{ id: 1, result: { serverInfo: { name: 'adder' } } }]);
  expect(await ask({ method: 'notifications/initialized' })).toEqual([]);
  expect(await ask(add({ a: 2, b: 3 }))).toMatchObject(messages);
  expect(pool.stats()).toMatchObject({ connections: 1, active: 0 });
});

test("a call without a session is refused in the server's words", async () => {
  expect(await failure(connect('/events').ask(add({ a: 2, b: 3 })))).toMatchObject({
    status: 400,
    reason: expect.stringContaining('Server not initialized'),
  });
});

test("a tool's progress arrives before its result, and return() ends the wait for that result", async () => {
  const { pool, post, ask } = connect('/events');
  await ask(INITIALIZE);
  const events = (await post(add({ a: 2, b: 3, hangs: true }))).events();
  expect(JSON.parse((await events.next()).value.data)).toMatchObject(PROGRESS);
  const waiting = events.next();
  await events.return();
  expect([(await waiting).done, pool.stats().connections]).toEqual([true, 0]);
});
