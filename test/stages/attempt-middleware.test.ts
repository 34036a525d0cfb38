import { CircuitBreaker, HttpCache, Limiter } from 'reqwright';
import { describe, expect, test } from 'vitest';
import {
  failure,
  http,
  MODES,
  problemsOf,
  recordWarnings,
  scratchFolder,
  TERMINALS,
} from '../support/helpers.js';
import { answer, hang, inTurn, serve } from '../support/servers.js';

const PER_ATTEMPT = { per: 'attempt' };
const retrying = http.retry({ limit: 2, delay: 1 });
const noting = (seen, name) => (request, next, context) => {
  seen.push(`${name} ${context.attempt}`);
  return next(request);
};

test('runs for each attempt, inside the middleware of the call and outside redirects and auth', async () => {
  const server = await serve(inTurn(answer(503), answer(302, { location: '/b' }), answer(200)));
  const seen = [];
  const authorize = (request) => seen.push('auth') && request;
  await retrying
    .use(noting(seen, 'first'), PER_ATTEMPT)
    .use(noting(seen, 'call'), { per: 'call' })
    .use(noting(seen, 'second'), PER_ATTEMPT)
    .auth({ authorize })
    .get(server.url)
    .send();
  expect(seen).toEqual(['call 1', 'first 1', 'second 1', 'auth', 'first 2', 'second 2', 'auth', 'auth']);
});

test('runs once without retry()', async () => {
  const seen = [];
  await http
    .use(noting(seen, 'only'), PER_ATTEMPT)
    .get((await serve()).url)
    .send();
  expect(seen).toEqual(['only 1']);
});

describe("the context's deadline", () => {
  async function deadlinesOf(builder) {
    const deadlines = [];
    const note = (request, next, { deadline }) => deadlines.push(deadline) && next(request);
    await builder
      .use(note)
      .use(note, PER_ATTEMPT)
      .get((await serve()).url)
      .send();
    return deadlines;
  }
  const inAbout = (time) => expect.closeTo(Date.now() + time, -3.5);

  test('is the end of the total limit, and for an attempt that of its own limit', async () => {
    expect(await deadlinesOf(http)).toEqual([inAbout(30_000), inAbout(30_000)]);
    expect(await deadlinesOf(http.timeout({ attempt: 9000 }))).toEqual([inAbout(30_000), inAbout(9000)]);
  });

  test('is exactly what deadline() was given, or Infinity with no limit', async () => {
    const time = Date.now() + 9000;
    expect(await deadlinesOf(http.deadline(time))).toEqual([time, time]);
    expect(await deadlinesOf(http.timeout(Infinity))).toEqual([Infinity, Infinity]);
  });
});

test('the attempt limit covers the middleware, whose signal then aborts', async () => {
  const signals = [];
  const stuckOnce = (request, next, { attempt, signal }) => {
    signals.push(signal);
    return attempt === 1 ? new Promise(hang) : next(request);
  };
  const response = await retrying
    .timeout({ attempt: 300 })
    .use(stuckOnce, PER_ATTEMPT)
    .get((await serve()).url)
    .send();
  expect([response.attempts, signals[0].reason.phase, signals[1].aborted]).toEqual([2, 'attempt', false]);
});

test('takes a retry to another origin with its credentials, also past an open circuit', async () => {
  const [down, up] = [await serve(answer(503)), await serve()];
  const fallBack = async (request, next, { attempt }) => {
    const other = request.with({ url: up.url });
    if (attempt > 1) return next(other);
    return next(request).catch((error) =>
      error.systemCode === 'CIRCUIT_OPEN' ? next(other) : Promise.reject(error),
    );
  };
  const api = retrying
    .bearerAuth(() => 't')
    .breaker(new CircuitBreaker({ failures: 1 }))
    .use(fallBack, PER_ATTEMPT);
  const responses = [await api.get(down.url).send(), await api.get(down.url).send()];
  expect(responses.map(({ attempts, url }) => [attempts, url])).toEqual(
    [2, 1].map((count) => [count, `${up.url}/`]),
  );
  expect([down.requests.length, up.requests[0].headers.authorization]).toEqual([1, 'Bearer t']);
});

describe.each(TERMINALS)('under %s', (_, read) => {
  test('retry() judges the response of the middleware, and a cache does not repeat the failure', async () => {
    const cacheable = { 'cache-control': 'max-age=60' };
    const server = await serve(inTurn(answer(200, cacheable, 'busy'), answer(200, cacheable, 'done')));
    const judge = async (request, next, { attempt }) => {
      const response = await next(attempt > 1 ? request.withHeader('cache-control', 'no-cache') : request);
      return (await response.text()) === 'busy' ? new Response('busy', { status: 503 }) : response;
    };
    const builder = retrying.cache(new HttpCache()).use(judge, PER_ATTEMPT).get(server.url);
    expect([await read(builder), await read(builder), server.requests.length]).toEqual(['done', 'done', 2]);
  });
});

describe.each(MODES)('%s', (_, connect) => {
  test.each([
    ['stream()', (builder) => builder.stream()],
    ['toFetch()', (builder) => builder.toFetch()(builder.build().url)],
  ])('a stream that the middleware drops frees its permit for the retry under %s', async (_, open) => {
    const endless = (_, response) => response.writeHead(200, { 'x-busy': '1' }).write('.');
    const server = await serve(inTurn(endless, answer(200, {}, 'done')));
    const judge = async (request, next) => {
      const response = await next(request);
      return response.headers.has('x-busy') ? new Response(null, { status: 503 }) : response;
    };
    const builder = connect()
      .retry({ delay: 1 })
      .timeout(3000)
      .limiter(new Limiter({ concurrency: 1 }));
    expect(await (await open(builder.use(judge, PER_ATTEMPT).get(server.url))).text()).toBe('done');
  });

  test('a response that wraps a dropped stream can be read to its end', async () => {
    const server = await serve((_, response) =>
      response.write('a', () => setTimeout(() => response.end('b'), 30)),
    );
    const wrap = async (request, next) => new Response((await next(request)).body);
    expect(await (await connect().use(wrap, PER_ATTEMPT).get(server.url).stream()).text()).toBe('ab');
  });
});

describe('a request that has been sent is retried', () => {
  const withKey = (request) => request.withHeader('idempotency-key', Math.random());
  test.each([
    [
      'not if the middleware made a GET a POST',
      'GET',
      undefined,
      (request) => request.with({ method: 'POST' }),
      1,
    ],
    [
      'not if the middleware made a POST a GET',
      'POST',
      undefined,
      (request) => request.with({ method: 'GET' }),
      1,
    ],
    ['not by a key that the middleware added', 'POST', undefined, withKey, 1],
    ['not if the middleware replaced its key', 'POST', 'key', withKey, 1],
    [
      'not if the middleware removed its key',
      'POST',
      'key',
      (request) => request.withHeader('idempotency-key', null),
      1,
    ],
    ['if the middleware kept its key', 'POST', 'key', (request) => request.withHeader('x', 1), 3],
    ['if its method needs no key', 'PUT', undefined, withKey, 3],
  ])('%s', async (_, method, key, change, count) => {
    const server = await serve(answer(503));
    const builder = retrying.url(server.url).method(method).header('idempotency-key', key);
    await failure(builder.use((request, next) => next(change(request)), PER_ATTEMPT).send());
    expect(server.requests).toHaveLength(count);
  });

  test.each([
    ['answers by itself', () => new Response(null, { status: 503 })],
    ['is still at work at the attempt limit', () => new Promise(hang)],
  ])('not if it is a POST that the middleware may have sent, as it %s', async (_, send) => {
    const builder = retrying.timeout({ attempt: 100 }).use(send, PER_ATTEMPT).post('http://127.0.0.1:1/');
    expect((await failure(builder.send())).attempts).toBe(1);
  });

  test('not after a cut download that the middleware had made a POST', async () => {
    const server = await serve((request, response) => response.write('a', () => request.socket.destroy()));
    const builder = retrying.use((request, next) => next(request.with({ method: 'POST' })), PER_ATTEMPT);
    await failure(builder.get(server.url).download(`${scratchFolder()}/file`));
    expect(server.requests).toHaveLength(1);
  });
});

test('a wrong value for "per" is refused, and an argument that was ignored before only warns', () => {
  const [warnings, get] = [recordWarnings(), http.get('http://127.0.0.1:1/')];
  const pass = (_, next) => next();
  expect(problemsOf(get.use(pass, { per: 'request' }))).toEqual([
    expect.stringContaining("'call' or 'attempt'"),
  ]);
  expect([get.use(pass, 0), get.use(pass, { name: 'x' })].flatMap(problemsOf)).toEqual([]);
  expect(warnings).toEqual([expect.stringContaining('ignores 0'), expect.stringContaining('"name"')]);
});
