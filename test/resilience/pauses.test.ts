// How long a server asks us to wait, and who then waits.
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { Limiter } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { recordChannel, scripted } from '../support/scripted.js';

const NOW = Date.UTC(2026, 0, 1);
const KEY = 'http://127.0.0.1';
const httpDate = (offset) => new Date(NOW + offset).toUTCString();
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function firstAnswer(status, headers) {
  const upstream = scripted((index) => index === 0 && { status, headers });
  vi.setSystemTime(NOW);
  return upstream;
}

const WAITS = [
  ['a date from a clock that is behind', { date: httpDate(-600_000), 'retry-after': httpDate(-592_000) }],
  ['a date from a clock that is ahead', { date: httpDate(600_000), 'retry-after': httpDate(608_000) }],
  ["a date, where only a proxy's clock is ahead", { date: httpDate(600_000), 'retry-after': httpDate(8000) }],
  ['epoch seconds', { 'retry-after': String(NOW / 1000 + 8) }],
  ['an ISO time', { 'retry-after': new Date(NOW + 8000).toISOString() }],
  ['retry-after-ms', { 'retry-after-ms': '8000' }],
  ['retry-after-ms beside the coarser Retry-After', { 'retry-after': '9', 'retry-after-ms': '8000' }],
  ['x-ms-retry-after-ms', { 'x-ms-retry-after-ms': '8000' }],
  ['a reset as an ISO time', { 'x-ratelimit-reset': new Date(NOW + 8000).toISOString() }],
  ['the same with an offset', { 'x-ratelimit-reset': '2026-01-01T02:00:08+02:00' }],
  ['a reset as an HTTP date', { 'x-ratelimit-reset': httpDate(8000) }],
  ['a reset beside Retry-After: 0', { 'retry-after': '0', 'x-ratelimit-reset': '8' }],
  [
    'the reset of tokens, of which a few are left',
    {
      'x-ratelimit-remaining-requests': '59',
      'x-ratelimit-reset-requests': '1s',
      'x-ratelimit-remaining-tokens': '3',
      'x-ratelimit-reset-tokens': '8s',
    },
  ],
];

describe.each(WAITS)('a 429 with %s', (_, headers) => {
  test('is retried at that time', async () => {
    const upstream = firstAnswer(429, headers);
    await upstream.finish([upstream.api.retry(1).get('/').send()]);
    expect(upstream.starts()).toEqual([0, 8000]);
  });

  test('pauses a limiter until then', async () => {
    const upstream = firstAnswer(429, headers);
    const builder = upstream.api.limiter(new Limiter()).get('/');
    await builder.trySend();
    await upstream.finish([builder.send()]);
    expect(upstream.starts()).toEqual([0, 8000]);
  });
});

test.each(['0', '0.0', httpDate(-5000), String(NOW / 1000 - 5)])(
  'Retry-After: %s leaves the backoff',
  async (value) => {
    const upstream = firstAnswer(503, { 'retry-after': value });
    await upstream.finish([
      upstream.api
        .retry({ delay: () => 300 })
        .get('/')
        .send(),
    ]);
    expect(upstream.starts()).toEqual([0, 300]);
  },
);

test.each([
  ['500', 0],
  ['0', 3000],
])('the quota in a 200 with Age: %s holds the next call for %i ms', async (age, wait) => {
  const upstream = firstAnswer(200, { age, ratelimit: '"d";r=0;t=3' });
  const builder = upstream.api.limiter(new Limiter()).get('/');
  await builder.send();
  await upstream.finish([builder.send()]);
  expect(upstream.starts()).toEqual([0, wait]);
});

test('a reset that has passed on a clock that is ahead is no pause', async () => {
  const reset = String(NOW / 1000 + 599);
  const headers = { date: httpDate(600_000), 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': reset };
  const upstream = firstAnswer(200, headers);
  const builder = upstream.api.limiter(new Limiter()).get('/');
  await builder.send();
  await upstream.finish([builder.send()]);
  expect(upstream.starts()).toEqual([0, 0]);
});

test('a Retry-After of years gives way to a stated reset', async () => {
  const upstream = firstAnswer(429, { 'retry-after': '99999999', 'x-ratelimit-reset': '8' });
  const builder = upstream.api.limiter(new Limiter()).get('/');
  await builder.trySend();
  await upstream.finish([builder.send()]);
  expect(upstream.starts()).toEqual([0, 8000]);
});

describe('maxPause', () => {
  test.each([
    [429, { 'retry-after': '86400' }],
    [429, { 'retry-after': '99999999' }],
    [200, { ratelimit: '"d";r=0;t=86400' }],
  ])('shortens the pause of a %i with %o', async (status, headers) => {
    const upstream = firstAnswer(status, headers);
    const pauses = recordChannel('reqwright:limiter:pause');
    const builder = upstream.api.limiter(new Limiter({ maxPause: 2000 })).get('/');
    await builder.trySend();
    await upstream.finish([builder.send()]);
    expect([upstream.starts(), pauses.map(({ duration }) => duration)]).toEqual([[0, 2000], [2000]]);
  });

  test('is checked', () => {
    expect(() => new Limiter({ maxPause: -1 })).toThrow('maxPause');
  });
});

test('reset() lifts the pause of one key or of all, and the waiting calls go at once', async () => {
  const upstream = scripted((index) => index < 2 && { status: 429, headers: { 'retry-after': '20' } });
  const limiter = new Limiter({ key: ({ url }) => new URL(url).pathname });
  const api = upstream.api.limiter(limiter);
  for (const path of ['/a', '/b']) await api.get(path).trySend();
  const calls = ['/a', '/b', '/b'].map((path) => api.get(path).send());
  setTimeout(() => limiter.reset('/a'), 100);
  setTimeout(() => limiter.reset(), 200);
  await upstream.finish(calls);
  expect(upstream.starts()).toEqual([0, 0, 100, 200, 200]);
});

test('a paused key keeps its pause while the limiter forgets hundreds of idle keys', async () => {
  const upstream = firstAnswer(429, { 'retry-after': '8' });
  const api = upstream.api.limiter(new Limiter({ key: ({ url }) => new URL(url).pathname }));
  await api.get('/paused').trySend();
  for (let index = 0; index < 200; index++) await api.get(`/${index}`).send();
  await upstream.finish([api.get('/paused').send()]);
  expect(upstream.requests.at(-1)).toEqual([8000, '/paused']);
});

describe('with a store', () => {
  const replicas = (upstream, store, options = {}) =>
    times(2, () => new Limiter({ store, ...options })).map((limiter) => ({
      limiter,
      builder: upstream.api.limiter(limiter).get('/'),
    }));
  const newStore = (options = {}) => new RateLimiterMemory({ points: 100, duration: 1, ...options });

  test.each([
    [{}, 8000],
    [{ maxPause: 3000 }, 3000],
  ])('a pause that one replica learns of holds for the other (%o)', async (options, wait) => {
    const upstream = firstAnswer(429, { 'retry-after': '8' });
    const [one, other] = replicas(upstream, newStore(), options);
    await one.builder.trySend();
    await vi.advanceTimersByTimeAsync(1);
    await upstream.finish([other.builder.send()]);
    expect(upstream.starts()).toEqual([0, wait]);
  });

  test('a shorter pause does not cut a longer one short', async () => {
    const upstream = scripted(
      (index) =>
        index < 2 && { status: 429, delay: 10 + index * 10, headers: { 'retry-after': ['8', '1'][index] } },
    );
    const store = newStore();
    const calls = replicas(upstream, store).map(({ builder }) => builder.trySend());
    await vi.advanceTimersByTimeAsync(2000);
    await Promise.all(calls);
    expect((await store.get(`${KEY} paused`))?.msBeforeNext).toBe(6010);
  });

  test("a pause does not restart the store's window", async () => {
    const upstream = firstAnswer(429, { 'retry-after': '1' });
    const [{ builder }] = replicas(upstream, newStore({ points: 3, duration: 60 }));
    await builder.trySend();
    await upstream.finish(times(4, () => builder.trySend()));
    expect(upstream.starts()).toEqual([0, 1000, 1000]);
  });

  test.each([50, 1200])('a pause of %i ms is not rounded up for the replica that heard it', async (wait) => {
    const upstream = firstAnswer(429, { 'retry-after-ms': String(wait) });
    const [{ builder }] = replicas(upstream, newStore());
    await upstream.finish([builder.retry(1).send()]);
    expect(upstream.starts()).toEqual([0, wait]);
  });

  test('reset() lifts the pause there too', async () => {
    const upstream = firstAnswer(429, { 'retry-after': '8' });
    const [one, other] = replicas(upstream, newStore());
    await one.builder.trySend();
    await vi.advanceTimersByTimeAsync(1);
    one.limiter.reset();
    await upstream.finish([one.builder.send(), other.builder.send()]);
    expect(upstream.starts()).toEqual([0, 1, 1]);
  });

  test('a pause that cannot be shared is reported, and still holds here', async () => {
    const upstream = firstAnswer(429, { 'retry-after': '8' });
    const errors = recordChannel('reqwright:limiter:store-error');
    const store = { consume: async () => {}, block: () => Promise.reject(new Error('read only')) };
    const [{ builder }] = replicas(upstream, store);
    await builder.trySend();
    await upstream.finish([builder.send()]);
    expect([upstream.starts(), errors.map(({ error }) => error.message)]).toEqual([[0, 8000], ['read only']]);
  });

  test.each([
    [100, 10],
    [4, 4],
  ])('maxQueue: 0 and %i points let %i of ten calls go', async (points, count) => {
    const upstream = scripted();
    const [{ builder }] = replicas(upstream, newStore({ points }), { maxQueue: 0 });
    const results = await upstream.finish(times(10, () => builder.trySend()));
    expect(upstream.starts()).toEqual(times(count, () => 0));
    expect(results.filter(({ error }) => error?.systemCode === 'THROTTLED').length).toBe(10 - count);
  });

  test('one that delays its answers by execEvenly has not failed', async () => {
    const upstream = scripted();
    const errors = recordChannel('reqwright:limiter:store-error');
    const [{ builder }] = replicas(upstream, newStore({ points: 5, duration: 5, execEvenly: true }));
    await upstream.finish(times(10, () => builder.send()));
    expect([errors, upstream.starts().filter((time) => time < 5000).length <= 5]).toEqual([[], true]);
  });
});
