import { setTimeout as sleep } from 'node:timers/promises';
import { RequestBuilder } from 'reqwright';
import { Agent } from 'undici';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ca } from '../support/certificates.js';
import { failure, http, MODES, problemsOf } from '../support/helpers.js';
import { isHttp2 } from '../support/protocols.js';
import { answer, hang, inTurn, serve, serveSilence } from '../support/servers.js';

function trickle(count) {
  return async (_request, response) => {
    for (let sent = 0; sent < count && !response.destroyed; sent++) {
      response.write('x');
      await sleep(20);
    }
    response.end();
  };
}

afterEach(() => vi.useRealTimers());

describe.each(MODES)('%s', (_, client) => {
  test.each([
    ['total', () => serve(trickle(1000))],
    ['attempt', () => serve(trickle(1000))],
    ['connect', () => serveSilence('https')],
    ['headers', () => serve(hang)],
    ['idle', () => serve((_request, response) => response.write('start'))],
  ])('the %s limit names its phase, and closes the socket', async (phase, start) => {
    const server = await start();
    const error = await failure(
      client()
        .get(server.url)
        .timeout({ [phase]: 100 })
        .send(),
    );
    expect(error).toMatchObject({ name: 'TimeoutError', code: 'TIMEOUT', phase });
    expect(error.message).toContain(`after 100 ms (${phase} timeout)`);
    await server.allEnded();
  });
});

test('connect, headers and idle do not limit a transfer that keeps moving', async () => {
  const server = await serve(trickle(25));
  async function* slowSource() {
    yield 'a';
    await sleep(400);
    yield 'b';
  }
  const builder = http.post(server.url).body(slowSource).timeout({ connect: 300, headers: 300, idle: 300 });
  expect(await builder.send().text()).toHaveLength(25);
});

test('headers covers a server that does not read the upload', async () => {
  const server = await serve(hang, { early: true });
  const error = await failure(
    http
      .post(server.url)
      .body(Buffer.alloc(64 << 20))
      .timeout({ headers: 100 })
      .send(),
  );
  expect(error.phase).toBe('headers');
});

test('total is 30 s by default, and Infinity turns it off', async () => {
  vi.useFakeTimers();
  const stuck = http.get('http://127.0.0.1:1').use(() => new Promise(() => {}));
  const onError = vi.fn();
  stuck.send().catch(onError);
  stuck.timeout(Infinity).send().catch(onError);
  await vi.advanceTimersByTimeAsync(29_999);
  expect(onError).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(onError).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ phase: 'total' }));
  expect(vi.getTimerCount()).toBe(0);
});

test('total covers a provider, whose signal it aborts, and a chain of redirects', async () => {
  let signal;
  const provider = (context) => {
    signal = context.signal;
    return new Promise(() => {});
  };
  const server = await serve((request, response) =>
    setTimeout(answer(302, { location: '/' }), 30, request, response),
  );
  expect((await failure(http.get(server.url).bearerAuth(provider).timeout(20).send())).phase).toBe('total');
  expect(signal.reason.phase).toBe('total');
  expect((await failure(http.get(server.url).timeout(100).send())).phase).toBe('total');
});

test('a slow first attempt gives way to a fast second', async () => {
  const server = await serve(inTurn(hang, answer(200)));
  const response = await http.get(server.url).timeout({ attempt: 200 }).retry({ limit: 1, delay: 0 }).send();
  expect(response.attempts).toBe(2);
  await server.allEnded();
});

test("undici's own limits do not cut a longer one short", async () => {
  const server = await serve((_request, response) => setTimeout(() => response.end('late'), 1600));
  const agent = new Agent({ headersTimeout: 1, connect: { ca }, allowH2: isHttp2 });
  onTestFinished(() => agent.destroy());
  expect(
    await new RequestBuilder()
      .get(server.url)
      .dispatcher(agent)
      .timeout(2 ** 31 - 1)
      .send()
      .text(),
  ).toBe('late');
});

test.each([0, -1, Number.NaN, 2 ** 31, '100', null])('a limit of %j is refused', (limit) => {
  for (const given of [limit, { idle: limit }]) {
    expect(problemsOf(http.get('http://127.0.0.1').timeout(given))).toEqual([
      expect.stringContaining('or Infinity'),
    ]);
  }
});
