// What is decided as a request leaves, after it has waited for a permit, a connection or another call.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { CircuitBreaker, HttpCache, Limiter, oauth2ClientCredentials } from 'reqwright';
import { CookieJar } from 'tough-cookie';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, newPool, seededRandom } from '../support/helpers.js';
import { isHttp2 } from '../support/protocols.js';
import { scripted } from '../support/scripted.js';
import { answer, inTurn, serve } from '../support/servers.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const headersSeen = (server, name) => server.requests.map(({ headers }) => headers[name]);

/** Over HTTP/2 too, a connection to this server carries one request at a time. */
const serveOneByOne = (handler) =>
  serve(handler, isHttp2 ? { h2: { settings: { maxConcurrentStreams: 1 } } } : {});

/** For `describe.each`: a name, and a function that makes a builder whose requests go one at a time. */
const QUEUES = [
  ['a limiter', () => http.limiter(new Limiter({ concurrency: 1 }))],
  ['a pool', () => http.pool(newPool({ connections: 1 }))],
  [
    'a limiter and then a pool',
    () => http.limiter(new Limiter({ concurrency: 3 })).pool(newPool({ connections: 1 })),
  ],
];

describe.each(QUEUES)('behind %s', (_, oneAtATime) => {
  test.each([
    ['at once', () => undefined],
    ['slowly', () => sleep(30)],
  ])('a scheme that signs %s signs as the request leaves', async (_, work) => {
    const server = await serveOneByOne((_, response) => setTimeout(() => response.end(), 5));
    const authorize = vi.fn(async (request) => {
      await work();
      return request.withHeader('x-signature', server.requests.length);
    });
    const builder = oneAtATime().auth({ authorize }).get(server.url);
    await Promise.all(times(5, () => builder.send()));
    expect(headersSeen(server, 'x-signature')).toEqual(['0', '1', '2', '3', '4']);
    expect(authorize.mock.calls.length).toBeLessThanOrEqual(10);
  });

  test('a request has the cookies that the one before it was given', async () => {
    const server = await serveOneByOne((_, response, count) =>
      response.writeHead(200, { 'set-cookie': [`a=${count}`, `b=${count}`] }).end(),
    );
    const builder = oneAtATime().cookies(new CookieJar()).get(server.url);
    await Promise.all(times(3, () => builder.send()));
    expect(headersSeen(server, 'cookie')).toEqual([undefined, 'a=1; b=1', 'a=2; b=2']);
  });

  test("a provider is asked in its own caller's context, and its failure fails only that call", async () => {
    const [server, caller, outage] = [await serveOneByOne(), new AsyncLocalStorage(), new Error('outage')];
    const builder = oneAtATime().get(server.url);
    const provider = () => {
      if (caller.getStore() === 1 && server.requests.length > 0) throw outage;
      return `user-${caller.getStore()}`;
    };
    const results = await Promise.allSettled(
      times(3, (index) => caller.run(index, () => builder.bearerAuth(provider).send())),
    );
    expect(results.map(({ reason }) => reason)).toEqual([undefined, outage, undefined]);
    expect(headersSeen(server, 'authorization')).toEqual(['Bearer user-0', 'Bearer user-2']);
  });

  const fetchToken = async (builder) => (await builder.post('/token').send().json()).access_token;
  test.each([
    [
      'the built-in provider',
      (builder) => oauth2ClientCredentials({ tokenUrl: '/token', clientId: 'a', clientSecret: 'b', builder }),
    ],
    ['a provider that does not cache', (builder) => () => fetchToken(builder)],
    ['a provider that first waits', (builder) => () => sleep(40).then(() => fetchToken(builder))],
  ])('%s gets a new token through the same queue', async (_, providerOn) => {
    let [now, issued] = [Date.now(), 0];
    vi.spyOn(Date, 'now').mockImplementation(() => now);
    const server = await serveOneByOne(({ url }, response) => {
      if (url === '/token')
        return response.end(JSON.stringify({ access_token: `t${++issued}`, expires_in: 1 }));
      now += 1000;
      response.end();
    });
    const base = oneAtATime().baseUrl(server.url).timeout(10_000);
    const builder = base.bearerAuth(providerOn(base)).get('/');
    await Promise.all(times(6, () => builder.send()));
    const tokens = headersSeen(server, 'authorization').filter((value) => value?.startsWith('Bearer'));
    expect(new Set(tokens).size).toBeGreaterThan(1);
  });

  test('a token request that is itself signed gets through too', async () => {
    const server = await serveOneByOne(answer(200, {}, '{"access_token":"t"}'));
    const base = oneAtATime().baseUrl(server.url).timeout(10_000);
    const signed = base.auth({ authorize: (request) => request.withHeader('x-signature', 'a') });
    const builder = base.bearerAuth(() => fetchToken(signed)).get('/');
    const responses = await Promise.all(times(2, () => builder.send()));
    expect(responses.map(({ status }) => status)).toEqual([200, 200]);
  });

  test('nothing more goes out once the circuit has opened', async () => {
    const server = await serveOneByOne(answer(503));
    const builder = oneAtATime()
      .breaker(new CircuitBreaker({ failures: 2, openFor: 60_000 }))
      .get(server.url);
    const errors = await Promise.all(times(8, () => failure(builder.send())));
    expect([server.requests.length, errors[7].systemCode]).toEqual([2, 'CIRCUIT_OPEN']);
  });

  test('a short outage does not fail the rest of a batch', async () => {
    const server = await serveOneByOne(inTurn(answer(503), answer(503), answer(200)));
    const builder = oneAtATime()
      .breaker(new CircuitBreaker({ failures: 2, openFor: 100 }))
      .get(server.url);
    const results = await Promise.all(times(12, () => builder.trySend()));
    expect(results.filter(({ ok }) => ok)).toHaveLength(10);
  });

  test('a variant is not cached under the cookies that its request had before the wait', async () => {
    const server = await serveOneByOne(({ headers }, response) =>
      response
        .writeHead(200, { 'set-cookie': 'user=ann', 'cache-control': 'max-age=60', vary: 'cookie' })
        .end(headers.cookie ?? 'nobody'),
    );
    const api = oneAtATime()
      .baseUrl(server.url)
      .cache(new HttpCache({ partition: () => 'all' }));
    const browser = api.cookies(new CookieJar());
    await Promise.all(['/login', '/me'].map((path) => browser.get(path).send()));
    expect(await api.get('/me').send().text()).toBe('nobody');
  });

  test('each Digest answer keeps the nonce and the count that it was made with', async () => {
    const unused = new Set();
    const server = await serveOneByOne(({ headers }, response, count) => {
      if (unused.delete(/ nonce="(\w+)", nc=00000001/.exec(headers.authorization)?.[1]))
        return response.end();
      unused.add(`n${count}`);
      response
        .writeHead(401, { 'www-authenticate': `Digest realm="r", qop="auth", nonce="n${count}"` })
        .end();
    });
    const builder = oneAtATime().digestAuth('ann', 'secret').get(server.url);
    await Promise.all(times(6, () => builder.send()));
    expect(server.requests).toHaveLength(12);
  });

  test('an answer is not cached for a user other than the one it was sent for', async () => {
    let user = 'ann';
    const server = await serveOneByOne(({ headers }, response) => {
      user = 'bob';
      response.writeHead(200, { 'cache-control': 'max-age=60' }).end(headers.authorization);
    });
    const api = oneAtATime().baseUrl(server.url).cache(new HttpCache());
    await Promise.all(
      ['/a', '/b'].map((path) =>
        api
          .bearerAuth(() => user)
          .get(path)
          .send(),
      ),
    );
    expect(await api.bearerAuth('ann').get('/b').send().text()).toBe('Bearer ann');
  });
});

test('a signature is made when its turn at the rate comes', async () => {
  const upstream = scripted();
  const startedAt = performance.now();
  const authorize = (request) => request.with({ url: `${request.url}${performance.now() - startedAt}` });
  const builder = upstream.api.auth({ authorize }).limiter(new Limiter({ rate: 1, per: 500 }));
  await upstream.finish(times(5, () => builder.get('/').send()));
  expect(upstream.requests).toEqual(times(5, (index) => [index * 500, `/${index * 500}`]));
});

test('a request that has not waited is signed once', async () => {
  const authorize = vi.fn((request) => request);
  const builder = http.pool(newPool()).limiter(new Limiter()).breaker(new CircuitBreaker());
  await builder
    .auth({ authorize })
    .cache(new HttpCache())
    .get((await serve()).url)
    .send();
  expect(authorize).toHaveBeenCalledOnce();
});

test('a request that waited in vain for the answer of another call is signed again', async () => {
  const server = await serve(answer(200, { 'cache-control': 'no-store' }));
  const authorize = (request) => request.withHeader('x-signature', server.requests.length);
  const builder = http.auth({ authorize }).cache(new HttpCache()).get(server.url);
  await Promise.all(times(2, () => builder.send()));
  expect(headersSeen(server, 'x-signature')).toEqual(['0', '1']);
});

test.each([
  ['a token', { authorize: (request) => request.withHeader('x-answer', 'refused') }],
  ['a challenge', { authorize: (request) => request.withHeader('x-time', performance.now()) }],
])('the replay after a 401 keeps its answer to %s while it waits', async (_, scheme) => {
  const server = await serve(inTurn(answer(401), answer(200)));
  await http
    .limiter(new Limiter({ rate: 1, per: 100 }))
    .auth({ ...scheme, reauthorize: (request) => request.withHeader('x-answer', 'right') })
    .get(server.url)
    .send();
  expect(server.requests[1].headers['x-answer']).toBe('right');
});

test.each([
  [
    'in the header that it sets each time',
    3,
    (request, nonce) => request.withHeader('dpop', `${Math.random()} ${nonce}`),
  ],
  ['in the body', 2, (request, nonce) => request.with({ body: nonce })],
])('and also where only reauthorize() knows the answer, which goes %s', async (_, count, prove) => {
  const server = await serve(({ headers, body }, response) =>
    response.writeHead(`${headers.dpop}${body}`.includes('nonce') ? 200 : 401).end(),
  );
  await http
    .limiter(new Limiter({ rate: 1, per: 50 }))
    .auth({
      authorize: (request) => prove(request, 'none'),
      reauthorize: (request) => prove(request, 'nonce'),
    })
    .post(server.url)
    .send();
  expect(server.requests).toHaveLength(count);
});

describe('a signer that takes its time', () => {
  function setUp(limits, duration) {
    const upstream = scripted();
    const startedAt = performance.now();
    const base = upstream.api.limiter(new Limiter(limits));
    const authorize = vi.fn(async (request) => {
      await new Promise((resolve) => setTimeout(resolve, duration()));
      return request.with({ url: `${request.url}${performance.now() - startedAt}` });
    });
    return { upstream, base, authorize, signed: base.auth({ authorize }).get('/') };
  }
  const after = (delay, builder) =>
    new Promise((resolve) => setTimeout(() => resolve(builder.send()), delay));

  test('keeps its place before plain calls', async () => {
    const { upstream, base, signed } = setUp({ rate: 1, per: 3000 }, () => 30);
    await upstream.finish([base.get('/a').send(), signed.send(), after(200, base.get('/b'))]);
    expect(upstream.requests.map(([, path]) => path)).toEqual(['/a', '/3030', '/b']);
  });

  test('signs anew however often it has let a possible token request go ahead', async () => {
    const { upstream, base, signed } = setUp({ rate: 1, per: 3000 }, () => 30);
    const plain = [0, 3010, 6020, 9030].map((delay) => after(delay, base.get('/plain')));
    await upstream.finish([...plain, signed.send()]);
    const [time, path] = upstream.requests.find(([, each]) => each !== '/plain');
    expect(path).toBe(`/${time}`);
  });

  test('is not asked over and over while requests compete for the rate', async () => {
    const random = seededRandom(1);
    const { upstream, authorize, signed } = setUp({ rate: 1, per: 20 }, () => 30 + 60 * random());
    await upstream.finish(times(200, () => signed.send()));
    expect(authorize.mock.calls.length).toBeLessThan(200 * 3);
  });
});

test('a connection that the server closes before its request could be written is replaced', async () => {
  const server = await serve();
  server.server.once('connection', (socket) => setTimeout(() => socket.destroy(), 50));
  let lookups = 0;
  const lookup = (_name, _options, done) =>
    setTimeout(done, lookups++ === 0 ? 1050 : 0, null, [{ address: '127.0.0.1', family: 4 }]);
  const builder = http
    .pool(newPool({ lookup }))
    .auth({ authorize: (request) => sleep(lookups === 1 ? 200 : 0, request) })
    .post(server.url.replace('127.0.0.1', 'localhost'));
  expect([(await builder.send()).status, server.connections]).toEqual([200, 2]);
});

test('a batch does not wait for probe after probe while an outage lasts', async () => {
  const upstream = scripted(() => ({ status: 503, delay: 10 }));
  const builder = upstream.api
    .limiter(new Limiter({ rate: 1, per: 50 }))
    .breaker(new CircuitBreaker({ openFor: 300, maxOpenFor: 300 }));
  await upstream.finish(times(60, () => builder.get('/').trySend()));
  expect(upstream.starts().at(-1)).toBeLessThan(60 * 50 + 300);
});

test('a token request does not wait behind the whole batch, nor is it refused for that', async () => {
  const upstream = scripted();
  const base = upstream.api.limiter(new Limiter({ rate: 1, per: 1000, maxQueue: 50 }));
  let expiry = performance.now() + 2500;
  const provider = async () => {
    if (performance.now() > expiry) await base.post('/token').send();
    if (performance.now() > expiry) expiry = Infinity;
    return 'token';
  };
  const builder = base.timeout(Infinity).bearerAuth(provider);
  await upstream.finish(times(50, (index) => builder.get(`/${index}`).send()));
  expect(upstream.requests.slice(2, 6)).toEqual([
    [2000, '/2'],
    [3000, '/token'],
    [4000, '/3'],
    [5000, '/4'],
  ]);
});

test('those that wait for a connection are held by a pause', async () => {
  const server = await serveOneByOne(answer(429, { 'retry-after': 60 }));
  const [pool, limiter] = [newPool({ connections: 2 }), new Limiter()];
  const errors = await Promise.all(
    times(50, () => failure(http.pool(pool).limiter(limiter).get(server.url).send())),
  );
  expect(server.requests.length).toBeLessThanOrEqual(2);
  expect(errors[49]).toMatchObject({ systemCode: 'THROTTLED', retryAfter: expect.closeTo(60_000, -4) });
  expect([limiter.stats().active, pool.stats().active, pool.stats().idle > 0]).toEqual([0, 0, true]);
});

test('the rate holds for requests that a connection has kept waiting', async () => {
  const arrivals = [];
  const server = await serveOneByOne((_, response, count) => {
    arrivals.push(performance.now());
    setTimeout(() => response.end(), count === 1 ? 350 : 0);
  });
  const builder = http.pool(newPool({ connections: 1 })).limiter(new Limiter({ rate: 1, per: 100 }));
  await Promise.all(times(4, () => builder.get(server.url).send()));
  expect(arrivals[3] - arrivals[0]).toBeGreaterThan(350 + 150);
});

test('after an outage one of the queue is the probe, the rest follow it, and no permit is lost', async () => {
  const upstream = scripted((index) => ({ status: index < 5 ? 503 : 200, delay: 10 }));
  vi.spyOn(Math, 'random').mockReturnValue(0);
  const builder = upstream.api
    .limiter(new Limiter({ rate: 1, per: 50 }))
    .breaker(new CircuitBreaker({ openFor: 300 }));
  const results = await upstream.finish(times(60, (index) => builder.get(`/${index}`).trySend()));
  expect(results.filter(({ ok }) => ok)).toHaveLength(55);
  expect(upstream.requests.slice(5)).toEqual(times(55, (index) => [510 + index * 50, `/${index + 5}`]));
});

test('a batch that would outlast the open circuit waits for it, apart from calls that have no time to', async () => {
  const upstream = scripted((index) => ({ status: index < 5 ? 503 : 200 }));
  const builder = upstream.api.limiter(new Limiter({ rate: 1, per: 100 })).breaker(new CircuitBreaker());
  const results = await upstream.finish(
    times(100, (index) =>
      builder
        .timeout(index === 9 ? 2000 : 30_000)
        .get('/')
        .trySend(),
    ),
  );
  expect([results.filter(({ ok }) => ok).length, results[9].error.systemCode]).toEqual([94, 'CIRCUIT_OPEN']);
});

describe('a pool that is closing', () => {
  async function setUp() {
    let issued = 0;
    const server = await serve(({ url, headers }, response) => {
      if (url === '/token')
        setTimeout(() => response.end(JSON.stringify({ access_token: `t${++issued}` })), 50);
      else response.writeHead(headers.authorization === 'Bearer t2' ? 200 : 401).end();
    });
    const pool = newPool();
    return { server, pool, base: http.pool(pool).baseUrl(server.url) };
  }

  test('lets a call renew its token on it, and takes no other call of that builder', async () => {
    const { server, pool, base } = await setUp();
    const options = { tokenUrl: '/token', clientId: 'a', clientSecret: 'b', builder: base };
    const builder = base.bearerAuth(oauth2ClientCredentials(options)).get('/');
    const [call, closing] = [builder.send(), pool.close()];
    await server.received(3);
    expect((await failure(builder.send())).message).toContain('the pool has been closed');
    expect((await call).status).toBe(200);
    await closing;
    expect((await failure(base.get('/token').send())).code).toBe('INVALID_REQUEST');
  });

  test('lets middleware do the same', async () => {
    const { pool, base } = await setUp();
    const renewing = async (request, next) => {
      for (;;) {
        const { access_token } = await base.post('/token').send().json();
        const response = await next(request.withHeader('authorization', `Bearer ${access_token}`));
        if (response.ok) return response;
      }
    };
    const [response] = await Promise.all([base.use(renewing).get('/').send(), pool.close()]);
    expect(response.status).toBe(200);
  });

  test('takes no new call while middleware only waits for its answer', async () => {
    const { server, pool, base } = await setUp();
    const call = base
      .use((request, next) => next(request))
      .get('/token')
      .send();
    pool.close();
    await server.received();
    expect([(await failure(base.get('/').send())).code, (await call).status]).toEqual([
      'INVALID_REQUEST',
      200,
    ]);
  });
});
