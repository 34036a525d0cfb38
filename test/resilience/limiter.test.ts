import { setTimeout as sleep } from 'node:timers/promises';
import { Limiter } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, MODES, newPool, problemsOf, TERMINALS } from '../support/helpers.js';
import { recordChannel, scripted } from '../support/scripted.js';
import { answer, closedPort, hang, inTurn, reset, serve } from '../support/servers.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

describe('under fake timers', () => {
  test('no window holds more starts than the rate, and the order is kept', async () => {
    const upstream = scripted();
    const api = upstream.api.limiter(new Limiter({ rate: 2, per: 100 }));
    const calls = [api.get('/0').send()];
    await vi.advanceTimersByTimeAsync(60);
    calls.push(...times(4, (index) => api.get(`/${index + 1}`).send()));
    await upstream.finish(calls);
    expect(upstream.requests).toEqual([
      [0, '/0'],
      [60, '/1'],
      [100, '/2'],
      [160, '/3'],
      [200, '/4'],
    ]);
  });

  test('retries and redirects count, and the wait is not part of an attempt', async () => {
    const upstream = scripted(
      (index) => [{ status: 302, headers: { location: '/b' } }, { status: 503 }][index],
    );
    const builder = upstream.api
      .limiter(new Limiter({ rate: 1 }))
      .retry({ delay: 0 })
      .timeout({ attempt: 50 });
    const [response] = await upstream.finish([builder.get('/a').send()]);
    expect([response.attempts, upstream.requests]).toEqual([
      2,
      [
        [0, '/a'],
        [1000, '/b'],
        [2000, '/a'],
      ],
    ]);
  });

  test('a wait that is known to pass the deadline fails at once, and is not retried', async () => {
    const upstream = scripted();
    const builder = upstream.api
      .limiter(new Limiter({ rate: 2 }))
      .timeout(1500)
      .retry(2)
      .get('/');
    const calls = times(4, () => builder.send());
    expect(await failure(builder.send())).toMatchObject({
      code: 'NETWORK',
      systemCode: 'THROTTLED',
      retryAfter: 2000,
      attempts: 1,
    });
    await upstream.finish(calls);
  });

  test('the queue is bounded, and an abort leaves it', async () => {
    const upstream = scripted();
    const [limiter, controller] = [new Limiter({ rate: 1, maxQueue: 1 }), new AbortController()];
    const builder = upstream.api.limiter(limiter).get('/');
    await builder.send();
    const waiting = failure(builder.signal(controller.signal).send());
    expect((await failure(builder.send())).message).toContain('queue is full');
    expect(limiter.stats()).toEqual({ active: 0, queued: 1, paused: 0 });
    controller.abort();
    expect([(await waiting).code, limiter.stats().queued, vi.getTimerCount()]).toEqual(['ABORTED', 0, 0]);
  });

  test('keys are apart, and a key that is a credential is masked on the channel', async () => {
    const upstream = scripted();
    const queued = recordChannel('reqwright:limiter:queued');
    const key = (request) => request.headers.get('authorization');
    const builder = upstream.api.limiter(new Limiter({ rate: 1, key })).get('/');
    await upstream.finish(
      ['hunter2-a', 'hunter2-b', 'hunter2-a'].map((token) => builder.bearerAuth(token).send()),
    );
    expect(upstream.starts()).toEqual([0, 0, 1000]);
    expect(queued).toMatchObject([{ key: 'Bearer ***', queued: 1 }]);
  });

  const NOW = Date.UTC(2026, 0, 1);
  const pauseAfter = async (status, headers) => {
    const upstream = scripted((index) => index === 0 && { status, headers });
    vi.setSystemTime(NOW);
    const builder = upstream.api.limiter(new Limiter()).timeout(Infinity).get('/');
    await builder.trySend();
    await upstream.finish([builder.send()]);
    return upstream.starts()[1];
  };

  test.each([
    [200, { ratelimit: '"day";r=9;t=500, "a,b";r=0;t=30' }, 30_000],
    [200, { ratelimit: '"burst";a=0;w=2' }, 2000],
    [200, { RateLimit: 'limit=100, remaining=0, reset=5' }, 5000],
    [200, { 'ratelimit-remaining': '0', 'ratelimit-reset': '7' }, 7000],
    [403, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': NOW / 1000 + 60 }, 60_000],
    [429, { 'x-rate-limit-reset': NOW + 1500 }, 1500],
    [429, { 'x-ratelimit-reset': NOW / 1000 - 3590, date: new Date(NOW - 3_600_000).toUTCString() }, 10_000],
    [200, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '9', 'x-ratelimit-reset-after': '0.25' }, 250],
    [200, { 'x-ratelimit-remaining-requests': '0', 'x-ratelimit-reset-requests': '12ms' }, 12],
    [
      429,
      {
        'x-ratelimit-remaining-requests': '3',
        'x-ratelimit-remaining-tokens': '0',
        'x-ratelimit-reset-tokens': '6m0s',
      },
      360_000,
    ],
    [429, { 'retry-after': '2', ratelimit: '"a";r=0;t=30' }, 2000],
    [429, { 'retry-after': new Date(NOW + 4000).toUTCString() }, 4000],
    [403, { 'retry-after': '3' }, 3000],
    [429, {}, 0],
    [429, { 'x-ratelimit-remaining': '40', 'x-ratelimit-reset': '3000' }, 0],
    [200, { 'x-ratelimit-remaining': '1', 'x-ratelimit-reset': '9' }, 0],
    [200, { 'x-ratelimit-remaining': '-1', 'x-ratelimit-reset': '9' }, 0],
    [200, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '-1' }, 0],
    [200, { 'x-ratelimit-remaining': '', 'x-ratelimit-reset': '9' }, 0],
    [429, { 'retry-after': 'soon', ratelimit: '"a";r=0;t=1e9' }, 0],
    [429, { 'retry-after': '99999999999' }, 0],
  ])('a %i with %j pauses its key for %i ms', async (status, headers, pause) => {
    expect(await pauseAfter(status, headers)).toBe(pause);
  });

  test('after a pause, release is gradual and within the quota that is left', async () => {
    const upstream = scripted((index) =>
      index === 0
        ? { status: 429, headers: { 'retry-after': '1' } }
        : { delay: 10, headers: index <= 10 ? { ratelimit: `"a";r=${10 - index};t=1` } : {} },
    );
    const pauses = recordChannel('reqwright:limiter:pause');
    const builder = upstream.api.limiter(new Limiter()).get('/');
    await builder.trySend();
    await upstream.finish(times(11, () => builder.send()));
    expect(upstream.starts().slice(1)).toEqual([
      1000, 1010, 1010, 1020, 1020, 1020, 1020, 1030, 1030, 1030, 2040,
    ]);
    expect(pauses).toMatchObject([{ duration: 1000 }, { duration: 1000 }]);
  });

  test('a request that hangs after a pause does not hold the others for long', async () => {
    const upstream = scripted(
      (index) => [{ status: 429, headers: { 'retry-after': '1' } }, { delay: 20_000 }][index],
    );
    const builder = upstream.api.limiter(new Limiter()).get('/');
    await builder.trySend();
    await upstream.finish(times(2, () => builder.send()));
    expect(upstream.starts()).toEqual([0, 1000, 1250]);
  });

  test('a pause fails at once those in the queue that cannot outlast it', async () => {
    const upstream = scripted(
      (index) => index === 0 && { status: 429, delay: 5, headers: { 'retry-after': '60' } },
    );
    const builder = upstream.api.limiter(new Limiter({ concurrency: 1 })).get('/');
    const [, hasty, patient] = await upstream.finish([
      builder.trySend(),
      builder.trySend(),
      builder.timeout(90_000).trySend(),
    ]);
    expect([hasty.error.retryAfter, hasty.error.timings.total, patient.ok]).toEqual([60_000, 5, true]);
  });

  test('retry() waits for a stated reset, also without a limiter', async () => {
    const upstream = scripted(
      (index) => index === 0 && { status: 429, headers: { ratelimit: '"a";r=0;t=3' } },
    );
    await upstream.finish([upstream.api.retry(1).get('/').send()]);
    expect(upstream.starts()).toEqual([0, 3000]);
  });

  test("a store's refusal is waited out", async () => {
    const upstream = scripted();
    const consume = vi.fn().mockRejectedValueOnce({ msBeforeNext: 300 }).mockResolvedValue({});
    const builder = upstream.api.limiter(new Limiter({ store: { consume } })).get('/');
    await upstream.finish(times(2, () => builder.send()));
    expect([upstream.starts(), consume.mock.calls[0]]).toEqual([
      [300, 300],
      ['http://127.0.0.1', 1],
    ]);
  });

  test.each([
    ['fails', () => Promise.reject(new Error('down')), 0],
    ['throws', () => JSON.parse(''), 0],
    ['stalls', () => new Promise(() => {}), 250],
  ])('if a store %s, calls go on under the local limit', async (_, consume, lost) => {
    const upstream = scripted();
    const errors = recordChannel('reqwright:limiter:store-error');
    const builder = upstream.api.limiter(new Limiter({ rate: 2, per: 100, store: { consume } })).get('/');
    await upstream.finish(times(3, () => builder.send()));
    expect(upstream.starts()).toEqual([lost, lost, lost + 100]);
    expect(errors).toMatchObject([{ error: expect.any(Error) }]);
  });
});

describe.each(MODES)('%s', (_, client) => {
  test.each(TERMINALS)('no more than the concurrency run under %s', async (_, read) => {
    let [running, most] = [0, 0];
    const server = await serve(async (_, response) => {
      most = Math.max(most, ++running);
      await sleep(20, response.write('o'));
      running--;
      response.end('k');
    });
    const limiter = new Limiter({ concurrency: 2 });
    const builder = client().limiter(limiter).get(server.url);
    expect(await Promise.all(times(6, () => read(builder)))).toEqual(times(6, () => 'ok'));
    expect([most, limiter.stats().active]).toEqual([2, 0]);
  });

  test.each([
    ['is destroyed', ({ body }) => body.destroy()],
    ['is aborted', (_, controller) => controller.abort()],
    ['is cut', (_, __, server) => reset(server.requests[0])],
  ])('a stream holds its place until it %s', async (_, end) => {
    const server = await serve(inTurn((_, response) => response.write('a'), answer(200)));
    const [limiter, controller] = [new Limiter({ concurrency: 1 }), new AbortController()];
    const builder = client().limiter(limiter).get(server.url);
    const stream = await builder.signal(controller.signal).stream();
    const waiting = builder.send();
    await sleep(20);
    expect(limiter.stats()).toMatchObject({ active: 1, queued: 1 });
    end(stream, controller, server);
    expect((await waiting).status).toBe(200);
  });
});

test('a request that is sent again after a stale connection takes a permit of its own', async () => {
  const server = await serve(inTurn(answer(200), reset, answer(200)));
  const builder = http
    .pool(newPool())
    .limiter(new Limiter({ rate: 2, per: 60_000 }))
    .get(server.url);
  await builder.send();
  expect([(await failure(builder.send())).systemCode, server.requests.length]).toEqual(['THROTTLED', 2]);
});

test('destroying the pool fails those that wait', async () => {
  const pool = newPool();
  const builder = http
    .pool(pool)
    .limiter(new Limiter({ concurrency: 1 }))
    .get((await serve(hang)).url);
  const calls = times(2, () => failure(builder.send()));
  await pool.destroy();
  expect((await Promise.all(calls)).map(({ systemCode }) => systemCode)).toEqual([
    'POOL_DESTROYED',
    'POOL_DESTROYED',
  ]);
});

test('wrong options and arguments are refused, and undefined removes it', async () => {
  expect(() => new Limiter({ rate: 0, burst: 2 })).toThrow(/"rate" must be.*no option "burst"/);
  const builder = http.get((await serve()).url);
  expect(problemsOf(builder.limiter({ rate: 1 }))).toEqual([expect.stringContaining('a Limiter')]);
  const keyless = builder.limiter(new Limiter({ key: () => undefined }));
  expect((await failure(keyless.send())).problems).toEqual(['key() gave undefined; return a string']);
  expect(await keyless.limiter(undefined).send().text()).toBe('ok');
});

test('a 429 pauses its key at its headers, whatever becomes of its body', async () => {
  const server = await serve((request, response) =>
    response.writeHead(429, { 'retry-after': 60 }).write('a', () => reset(request)),
  );
  const builder = http.limiter(new Limiter()).get(server.url);
  await builder.trySend();
  expect((await failure(builder.send())).systemCode).toBe('THROTTLED');
});

test("requests that never got a connection do not count against the server's remaining quota", async () => {
  const [server, down] = [await serve(answer(200, { ratelimit: '"a";r=2;t=60' })), await closedPort()];
  const api = http.limiter(new Limiter({ key: () => 'shared', maxQueue: 0 }));
  for (const _ of [1, 2]) expect((await failure(api.get(down).send())).systemCode).toBe('ECONNREFUSED');
  await api.get(server.url).send();
  expect(await api.get(server.url).send()).toMatchObject({ status: 200 });
});
