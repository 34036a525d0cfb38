import { Readable } from 'node:stream';
import { HttpResponse, http as mock } from 'msw';
import { CircuitBreaker, HttpCache, Limiter } from 'reqwright';
import { expect, test, vi } from 'vitest';
import { API } from '../../mocks/handlers.js';
import { failure, http, newPool } from '../support/helpers.js';
import { listenWithMsw } from '../support/msw.js';
import { scripted } from '../support/scripted.js';
import { answer, inTurn, serve } from '../support/servers.js';

const SOON = { delay: 1 };
const accepted = (location) => answer(202, location && { location });
const seenBy = (server) => server.requests.map(({ method, url }) => `${method} ${url}`);

test('sends once, and then GETs the job without what was meant for the first request', async () => {
  const server = await serve(
    inTurn(accepted('jobs/1'), accepted(), accepted('2'), answer(200, {}, '"done"')),
  );
  const job = http.post(`${server.url}/v1/start`).bearerAuth('t').idempotencyKey().header('if-match', '"a"');
  expect(
    await job
      .body(Readable.from(['a']))
      .poll(SOON)
      .json(),
  ).toBe('done');
  expect(seenBy(server)).toEqual(['POST /v1/start', 'GET /v1/jobs/1', 'GET /v1/jobs/1', 'GET /v1/jobs/2']);
  const { headers } = server.requests[3];
  expect(headers.authorization).toBe('Bearer t');
  expect(Object.keys(headers).filter((name) => /^(?:if-|content-|idem|transfer)/.test(name))).toEqual([]);
});

test('repeats a GET, past the cache, until the condition holds', async () => {
  const server = await serve((_request, response, count) =>
    response.writeHead(200, { 'cache-control': 'max-age=60' }).end(String(count)),
  );
  const until = async (response) => (await response.json()) === 3;
  expect(
    await http
      .get(server.url)
      .cache(new HttpCache())
      .poll({ ...SOON, until })
      .json(),
  ).toBe(3);
});

test('with a condition it keeps to Operation-Location, and else takes Location', async () => {
  const both = answer(202, { location: '/result', 'operation-location': '/state' });
  const server = await serve(
    inTurn(both, answer(200, { location: '/result' }), answer(200, {}, 'end'), both, answer(200)),
  );
  await http.post(server.url).poll({ ...SOON, until: async (response) => (await response.text()) === 'end' });
  await http.post(server.url).poll(SOON);
  expect(seenBy(server)).toEqual(['POST /', 'GET /state', 'GET /state', 'POST /', 'GET /result']);
});

test('follows a 303, to the job and to its result', async () => {
  const moved = (location) => answer(303, { location });
  const server = await serve(inTurn(moved('/job'), accepted(), moved('/result'), answer(200)));
  expect((await http.post(server.url).poll(SOON)).url).toBe(`${server.url}/result`);
  expect(seenBy(server)).toEqual(['POST /', 'GET /job', 'GET /job', 'GET /result']);
});

test('next() can give a URL or a builder, and nothing keeps the last', async () => {
  const server = await serve(inTurn(accepted(), accepted(), accepted(), answer(200)));
  const steps = ['/a', http.get(`${server.url}/b`), undefined];
  await http.post(server.url).poll({ ...SOON, next: async () => steps.shift() });
  expect(seenBy(server)).toEqual(['POST /', 'GET /a', 'GET /b', 'GET /b']);
});

test.each([
  [undefined, 'has no Location'],
  ['file:///job', "the job's address"],
])('a POST whose Location is %s is not sent again', async (location, words) => {
  const server = await serve(accepted(location));
  const error = await failure(http.post(server.url).retry(2).poll(SOON));
  expect([error.code, server.requests.length]).toEqual(['REDIRECT', 1]);
  expect(error.message).toContain(words);
});

test.each(['token', () => 'token'])(
  'no credentials follow it to another origin, or back (%s)',
  async (token) => {
    const home = await serve(inTurn((...values) => accepted(other.url)(...values), answer(200)));
    const other = await serve(inTurn(accepted(), accepted(home.url)));
    await http.post(home.url).bearerAuth(token).header('x-api-key', 'key').poll(SOON);
    const credentials = [...home.requests, ...other.requests].map(
      ({ headers }) => headers.authorization ?? headers['x-api-key'],
    );
    expect(credentials).toEqual(['Bearer token', undefined, undefined, undefined]);
  },
);

test('the wait doubles up to maxDelay, and Retry-After overrides it without pausing a limiter', async () => {
  const { api, finish, starts } = scripted(
    (index) => index < 5 && { status: 202, headers: index === 3 ? { 'retry-after': '7' } : {} },
  );
  const limiter = new Limiter({ concurrency: 1 });
  const polling = api.limiter(limiter).poll({ delay: 100, maxDelay: 300 });
  await vi.advanceTimersByTimeAsync(1000);
  expect(limiter.stats().active).toBe(0);
  await finish([polling, api.limiter(limiter).send()]);
  expect(starts()).toEqual([0, 100, 300, 600, 1000, 7600]);
});

test.each([
  [0, [0, 500, 1500, 3500, 4750]],
  [150, [0, 650, 1800, 3950, 4700]],
])('with answers after %i ms, the last wait is cut so that one more request fits', async (delay, times) => {
  const { api, finish, starts } = scripted((index) => ({
    delay,
    status: index < times.length - 1 ? 202 : 200,
  }));
  const [{ status }] = await finish([api.timeout(5000).poll()]);
  expect([status, starts()]).toEqual([200, times]);
});

test.each([
  ['a wait', { status: 202 }, 1000, undefined],
  ['a request', { status: 202, delay: 400 }, 1000, undefined],
  ['until()', { status: 202 }, 1000, () => new Promise(() => {})],
  ['a Retry-After that is too long', { status: 202, headers: { 'retry-after': '5' } }, 0, undefined],
])('the total limit and a deadline cover %s', async (_, reply, time, until) => {
  const { api, finish } = scripted(() => reply);
  const calls = [api.timeout(1000), api.deadline(Date.now() + 1000)].map((each) => {
    const startedAt = Date.now();
    return failure(each.poll({ delay: 300, until })).then(({ phase }) => [phase, Date.now() - startedAt]);
  });
  expect(await finish(calls)).toEqual([
    ['total', time],
    ['total', time],
  ]);
  expect(vi.getTimerCount()).toBe(0);
});

test('its waits spend no retry budget and tell the breaker nothing', async () => {
  const server = await serve((request, response, count) =>
    answer(count === 30 ? 503 : count < 32 ? 202 : 200, { location: '/job' })(request, response),
  );
  const breaker = new CircuitBreaker({ failures: 2 });
  const api = http.pool(newPool()).breaker(breaker).retry({ limit: 1, delay: 1 });
  expect((await api.post(server.url).poll({ delay: 0 })).status).toBe(200);
  expect([breaker.state(server.url), seenBy(server).lastIndexOf('POST /')]).toEqual(['closed', 0]);
});

test("a signal ends a wait, and a pool's close() lets the job finish", async () => {
  const server = await serve(inTurn(accepted(), accepted(), accepted(), answer(200)));
  const [controller, pool] = [new AbortController(), newPool()];
  const api = http.get(server.url).pool(pool);
  const aborted = failure(api.signal(controller.signal).poll({ delay: 20_000 }));
  await server.received(1);
  controller.abort();
  expect((await aborted).code).toBe('ABORTED');
  const polling = api.poll({ delay: 20, next: () => api });
  await pool.close();
  expect([(await polling).status, server.requests.length]).toEqual([200, 4]);
});

test('a failed job is an error, and wrong options are refused before anything is sent', async () => {
  const server = await serve(inTurn(accepted('/job'), answer(500, {}, '{"message":"Out of disk"}')));
  expect((await failure(http.post(server.url).poll({ interval: 1, delay: -1 }))).problems).toHaveLength(2);
  expect((await failure(http.post(server.url).poll(SOON))).reason).toBe('Out of disk');
});

test('works under msw', async () => {
  listenWithMsw(
    mock.post(
      `${API}/exports`,
      () => new HttpResponse(null, { status: 202, headers: { location: `${API}/exports/1` } }),
    ),
    mock.get(`${API}/exports/1`, () => HttpResponse.json('done')),
  );
  expect(await http.post(`${API}/exports`).poll(SOON).json()).toBe('done');
});

test("an error masks the first request's secrets, and an earlier token in the job's address", async () => {
  let count = 0;
  const server = await serve(
    inTurn(
      answer(202, { location: '/jobs/1' }),
      answer(202, { location: '/jobs/token-number-2' }),
      answer(202, { location: '/jobs/token-number-2' }),
      answer(202),
      answer(500, {}, '{"message":"hunter2-for-the-job is wrong"}'),
    ),
  );
  const builder = http.bearerAuth(() => `token-number-${++count}`).post(server.url);
  const error = await failure(builder.json({ password: 'hunter2-for-the-job' }).poll({ delay: 0 }));
  expect([error.url, error.reason]).toEqual([`${server.url}/jobs/***`, '*** is wrong']);
});
