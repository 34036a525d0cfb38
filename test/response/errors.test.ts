import { gzipSync } from 'node:zlib';
import { HttpStatusError, isRequestError, RequestError } from 'reqwright';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, http, toArray } from '../support/helpers.js';
import { answer, closedPort, hang, serve, serveRaw } from '../support/servers.js';

describe('an error status', () => {
  test.each([
    [502, {}, '<h1>Bad gateway</h1>', '<h1>Bad gateway</h1>'],
    [422, { 'content-encoding': 'gzip' }, gzipSync('{"a":1}'), '{"a":1}'],
  ])('%i rejects with its body readable, buffered or streamed', async (status, headers, body, text) => {
    const server = await serve(answer(status, headers, body));
    for (const terminal of ['send', 'stream']) {
      const error = await failure(http.get(server.url)[terminal]());
      expect(error).toBeInstanceOf(HttpStatusError);
      expect(error).toBeInstanceOf(RequestError);
      expect(error).toMatchObject({
        name: 'HttpStatusError',
        code: 'HTTP_STATUS',
        status,
        method: 'GET',
        url: `${server.url}/`,
      });
      expect(await error.response.text()).toBe(text);
    }
  });

  test('keeps the first 1 MiB of an endless body', async () => {
    const server = await serve((_request, response) => response.writeHead(500).write(Buffer.alloc(3 << 20)));
    const { response } = await failure(http.get(server.url).send());
    expect([response.truncated, (await response.bytes()).length]).toEqual([true, 1 << 20]);
    await server.allClosed();
  });

  test('is still reported if its body is corrupt', async () => {
    const server = await serve(answer(503, { 'content-encoding': 'gzip' }, 'plain'));
    const error = await failure(http.get(server.url).send());
    expect([error.status, (await failure(error.response.text())).code]).toEqual([503, 'DECODE']);
  });

  test('carries problem details, on one line', async () => {
    const problem = { title: 'Out of stock', detail: 'Item 7\nis gone', status: 'wrong type', item: 7 };
    const server = await serve(
      answer(409, { 'content-type': 'application/problem+json; charset=utf-8' }, JSON.stringify(problem)),
    );
    const error = await failure(http.post(server.url).send());
    expect(new Proxy(error, {}).problem).toBe(error.problem);
    expect(error.problem).toEqual({
      type: 'about:blank',
      title: 'Out of stock',
      detail: 'Item 7\nis gone',
      item: 7,
    });
    expect(error.message).toBe(`POST ${server.url}/: answered 409 Conflict: Out of stock: Item 7 is gone`);
  });

  test.each([[[404]], [[400, 404]], [['any']], [[(status) => status < 500]]])(
    'is allowed by acceptStatus(%o)',
    async (rules) => {
      const server = await serve(answer(404, {}, Buffer.alloc(2 << 20)));
      const response = await http
        .get(server.url)
        .acceptStatus(...rules)
        .acceptStatus(410)
        .send();
      expect([response.status, response.ok, (await response.bytes()).length]).toEqual([404, false, 2 << 20]);
      expect((await failure(http.get(server.url).acceptStatus(410).send())).status).toBe(404);
    },
  );
});

test('a closed port on localhost names the method, the URL and the code', async () => {
  const url = await closedPort('localhost');
  const error = await failure(http.delete(url).send());
  expect(error.message).toMatch(new RegExp(`^DELETE ${url}/: connect .*\\(ECONNREFUSED\\)$`));
  expect(error).toMatchObject({
    code: 'NETWORK',
    systemCode: 'ECONNREFUSED',
    attempts: 1,
    cause: { code: 'ECONNREFUSED' },
  });
  expect(isRequestError(error) && !isRequestError(error.cause)).toBe(true);
});

test('an answer that is not HTTP has a code of its own', async () => {
  const server = await serveRaw('SSH-2.0-server\r\n');
  expect((await failure(http.get(server.url).send())).systemCode).toBe('BAD_RESPONSE');
});

test.each([
  ['a 500', answer(500), (b) => b.send()],
  ['a timeout', hang, (b) => b.timeout(20).send().json()],
  ['an abort', hang, (b) => b.signal(AbortSignal.timeout(20)).stream()],
  [
    'a reset after retries and middleware',
    (request) => request.socket.destroy(),
    (b) =>
      b
        .retry({ delay: 1 })
        .use((r, next) => next(r))
        .send()
        .text(),
  ],
  ['a body that is not JSON', answer(200, {}, '<'), (b) => b.send().json()],
  ['a body that does not fit', answer(200, {}, '1'), (b) => b.send().json(z.string())],
  ['a bad line', answer(200, {}, '<'), (b) => toArray(b.ndjson())],
  ['an invalid request', hang, (b) => b.timeout(0).send()],
])('the stack names the caller after %s', async (_, handler, terminal) => {
  const server = await serve(handler);
  async function loadUser() {
    await terminal(http.get(server.url));
  }
  const error = await failure(loadUser());
  expect(error.stack).toContain('loadUser');
  expect(error.stack.split('\n')[0]).toBe(`${error.name}: ${error.message}`);
});

test('trySend() gives a result for our errors, and rejects with those of your own code', async () => {
  const server = await serve((request, response) => response.writeHead(Number(request.url.slice(1))).end());
  expect(await http.get(`${server.url}/200`).trySend()).toMatchObject({
    ok: true,
    response: { status: 200 },
  });
  expect(await http.get(`${server.url}/500`).trySend()).toMatchObject({ ok: false, error: { status: 500 } });
  expect(await http.trySend()).toMatchObject({ ok: false, error: { code: 'INVALID_REQUEST' } });
  await expect(
    http
      .get(server.url)
      .use(() => JSON.parse('{'))
      .trySend(),
  ).rejects.toThrow(SyntaxError);
});
