// A token request shares a limiter with the calls that wait for its token.
import { AsyncLocalStorage } from 'node:async_hooks';
import { HttpCache, Limiter, oauth2ClientCredentials } from 'reqwright';
import { expect, test, vi } from 'vitest';
import { scripted } from '../support/scripted.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const wait = (time) => new Promise((resolve) => setTimeout(resolve, time));

/** Each request takes 10 ms. */
function setUp(limits = {}) {
  const upstream = scripted(() => ({ delay: 10 }));
  const base = upstream.api.limiter(new Limiter({ concurrency: 1, ...limits }));
  const signed = base.auth({ authorize: (request) => request.withHeader('x-signature', 'a') });
  const startOf = (path) => upstream.requests.find((request) => request[1] === path)[0];
  return { upstream, base, signed, startOf };
}

test('two calls whose token requests are themselves signed leave no gap between requests', async () => {
  const { upstream, base, signed } = setUp();
  const builder = base.bearerAuth(() => signed.post('/token').send().text()).get('/');
  await upstream.finish(times(2, () => builder.send()));
  expect(upstream.starts()).toEqual(times(upstream.requests.length, (index) => index * 10));
});

test('token requests that need tokens themselves leave no long gap between requests', async () => {
  const { upstream, base } = setUp();
  const inner = base.bearerAuth(() => base.post('/root').send().text());
  const builder = base.bearerAuth(() => inner.post('/token').send().text()).get('/');
  await upstream.finish(times(20, () => builder.send()));
  const gaps = upstream.starts().map((time, index, all) => time - (all[index - 1] ?? 0));
  expect(Math.max(...gaps)).toBeLessThan(50);
});

test('a plain call does not pass a queued call that is being signed', async () => {
  const { upstream, base } = setUp();
  const slowly = base.auth({ authorize: (request) => wait(5).then(() => request) });
  await upstream.finish([
    base.get('/a').send(),
    slowly.get('/signed').send(),
    wait(12).then(() => base.get('/b').send()),
  ]);
  expect(upstream.requests.map(([, path]) => path)).toEqual(['/a', '/signed', '/b']);
});

/** Starts 50 calls. `expire(begin)` makes their provider wait for the token request that `begin` starts. */
function batchWithSharedToken(base) {
  let token = () => 'old';
  const builder = base.bearerAuth(() => token());
  const expire = (begin) => {
    let fetching;
    token = () => {
      fetching ??= begin();
      return fetching;
    };
  };
  return { builder, expire, calls: times(50, (index) => builder.get(`/${index}`).send()) };
}

test('a token request that a new call begins goes ahead of the queued calls that share it', async () => {
  const { upstream, base, signed, startOf } = setUp();
  const { builder, expire, calls } = batchWithSharedToken(base);
  const late = wait(25).then(() => {
    expire(() => wait(1).then(() => signed.post('/token').send().text()));
    return builder.get('/late').send();
  });
  await upstream.finish([...calls, late]);
  expect([startOf('/token'), startOf('/3')]).toEqual([30, 40]);
});

test('a token request that a timer began holds up a batch for a quarter of a second', async () => {
  const { upstream, base, signed, startOf } = setUp();
  const { expire, calls } = batchWithSharedToken(base);
  setTimeout(() => {
    const fetching = signed.post('/token').send().text();
    expire(() => fetching);
  }, 25);
  await upstream.finish(calls);
  expect([startOf('/token'), upstream.starts().at(-1)]).toEqual([30 + 250, 500 + 250]);
});

test('token requests have a maxQueue of their own', async () => {
  const { upstream, base } = setUp({ maxQueue: 3 });
  const builder = base.bearerAuth(() => base.post('/token').send().text()).get('/');
  const plain = times(4, () => base.get('/plain').trySend());
  const calls = wait(1).then(() => Promise.all(times(10, () => builder.trySend())));
  const [results] = await upstream.finish([calls, ...plain]);
  const refused = results.filter(
    ({ error }) => error?.systemCode === 'THROTTLED' && error.url.endsWith('/token'),
  );
  expect([refused.length, upstream.requests.slice(1, 4).map(([, path]) => path)]).toEqual([
    7,
    times(3, () => '/token'),
  ]);
});

test("a built-in provider's request goes first, wherever it was begun", async () => {
  const { upstream, base, startOf } = setUp();
  const provider = oauth2ClientCredentials({
    tokenUrl: '/token',
    clientId: 'a',
    clientSecret: 'b',
    builder: base,
  });
  const calls = times(5, () => base.get('/').send());
  await upstream.finish([
    ...calls,
    provider({ refresh: false, signal: new AbortController().signal }).catch(() => {}),
  ]);
  expect(startOf('/token')).toBe(10);
});

test('with a maxQueue of 0, a token request still gets the permit of the call that waits for it', async () => {
  const { upstream, base } = setUp({ maxQueue: 0 });
  // The slow read makes the call renew its token once it has its permit.
  const store = Object.assign(new Map(), { get: () => wait(30) });
  const builder = base.cache(new HttpCache({ store })).bearerAuth(() => base.post('/token').send().text());
  await upstream.finish([builder.get('/').send()]);
  expect(upstream.requests.map(([, path]) => path)).toEqual(['/token', '/token', '/']);
});

test('no async context is tracked while no request waits', async () => {
  const { upstream, base } = setUp();
  const [run, disable] = ['run', 'disable'].map((name) => vi.spyOn(AsyncLocalStorage.prototype, name));
  const builder = base.bearerAuth(async () => 'token').get('/');
  await upstream.finish([builder.send()]);
  expect(run).not.toHaveBeenCalled();
  await upstream.finish(times(3, () => builder.send()));
  expect(disable.mock.invocationCallOrder.at(-1)).toBeGreaterThan(run.mock.invocationCallOrder.at(-1));
  run.mockClear();
  await upstream.finish([builder.send()]);
  expect(run).not.toHaveBeenCalled();
});
