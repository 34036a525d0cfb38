// Runs a scenario through the public API, and gives all that happened.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { getEventListeners } from 'node:events';
import net from 'node:net';
import {
  CircuitBreaker,
  ConnectionPool,
  HttpCache,
  Limiter,
  oauth2ClientCredentials,
  oauth2RefreshToken,
  RequestBuilder,
} from 'reqwright';
import { seededRandom } from '../support/helpers.js';
import { Clock } from './clock.js';
import { dispatcherTo, MemorySocket } from './network.js';
import { TokenDatabase } from './token-database.js';
import { CacheStore, RateStore, Server } from './world.js';

export const SIGNING_TIME = 25;
const CHANNELS = ['cache:store-error', 'limiter:store-error', 'request:retry'];

const numbered = (request, next, { attempt }) => next(request.withHeader('x-attempt', attempt));

const seal = (request) =>
  request.withHeader('x-seal', `${request.headers.get('authorization')} ${request.headers.get('x-gate')}`);
const withAddedAuth = (builder) =>
  builder
    .bearerAuth('gate-key', { header: 'x-gate', prefix: '', add: true })
    .auth({ authorize: seal }, { add: true });

/** One process of a service: its builder, and the objects that its calls share. */
class Replica {
  cookie = { value: '', since: 0 };
  changes = [];
  #users = new Map();

  constructor(run, index) {
    const { features, clock } = run;
    const { transport, connections, limiter, breaker, cache } = features;
    this.run = run;
    this.index = index;
    if (transport === 'pool') this.pool = new ConnectionPool({ connections });
    if (limiter) {
      const { rate: [rate, per] = [], concurrency, maxQueue, maxPause } = limiter;
      this.limiter = new Limiter({ rate, per, concurrency, maxQueue, maxPause, store: run.rateStore });
    }
    const onChange = ({ to }) => this.changes.push({ to, at: clock.now });
    if (breaker) this.breaker = new CircuitBreaker({ ...breaker, onChange });

    // This lifetime repeats the `max-age` of `/brief`, and must not override the `no-store` of `/uncached`.
    const lifetime = features.lifetime
      ? ({ url }) => (/brief|uncached/.test(url) ? 1000 : undefined)
      : undefined;

    // Token requests go the same way as the others, so that they compete for the same permits and connections.
    this.base = new RequestBuilder()
      .baseUrl('http://127.0.0.1')
      .header('x-replica', index)
      .pool(this.pool)
      .dispatcher(transport === 'dispatcher' ? dispatcherTo(run.serve) : undefined)
      .limiter(this.limiter)
      .breaker(this.breaker);
    const methods = features.repeatsPost ? ['POST'] : [];
    this.api = this.base
      .timeout({ ...features.timeouts, ...(features.deadline && { total: Infinity }) })
      .when(features.retry, (builder, retry) => builder.retry({ ...retry, methods }))
      .when(features.hedge, (builder, hedge) => builder.hedge({ ...hedge, methods }))
      .when(cache, (builder) => builder.cache(new HttpCache({ store: run.cacheStore, lifetime })))
      .when(features.cookies, (builder) => builder.cookies(this.#jar()))
      .when(features.numbersAttempts, (builder) => builder.use(numbered, { per: 'attempt' }))
      .when(features.middleware, (builder) => builder.use((request, next) => this.#wrap(request, next)));
  }

  as(user) {
    if (!this.#users.has(user))
      this.#users.set(user, this.#authorized(user).when(this.run.features.addsAuth, withAddedAuth));
    return this.#users.get(user);
  }

  #authorized(user) {
    const { clock, features } = this.run;
    const sign = (request) => request.withHeader('authorization', `Signed ${user} ${clock.now}`);
    const builder = this.base.header('x-user', user);
    switch (features.auth) {
      case 'signer':
        return this.api.auth({ authorize: sign });
      case 'slow signer':
        return this.api.auth({ authorize: (request) => clock.sleep(SIGNING_TIME).then(() => sign(request)) });
      case 'oauth':
        return this.api.bearerAuth(
          oauth2ClientCredentials({ tokenUrl: '/token', clientId: user, clientSecret: 'secret', builder }),
        );
      case 'refresh token': {
        const onTokens = ({ refreshToken }) =>
          this.run.tokenDatabase.save({ replica: this.index, user }, refreshToken);
        const refreshToken = `first-${user}-${this.index}`;
        return this.api.bearerAuth(
          oauth2RefreshToken({ tokenUrl: '/token', clientId: user, refreshToken, onTokens, builder }),
        );
      }
      case 'provider that does not cache':
        return this.api.bearerAuth(async () => (await builder.post('/token').send().json()).access_token);
      default:
        return this.api.bearerAuth(user);
    }
  }

  #jar() {
    return {
      getCookieString: async () => this.cookie.value,
      setCookie: async (value) => {
        if (value !== this.cookie.value) this.cookie = { value, since: this.run.clock.now };
        this.run.cookiesSet.push({ replica: this.index, value });
      },
    };
  }

  async #wrap(request, next) {
    const isTwice = this.run.features.middleware === 'twice' && request.method === 'GET';
    if (isTwice) await (await next(request)).bytes();
    return next(request.withHeader('x-last-next', 'yes'));
  }
}

class Run {
  calls = [];
  sockets = [];
  published = [];
  cookiesSet = [];

  constructor({ features, world, batches, resource }) {
    const clock = new Clock();
    Object.assign(this, { features, world, batches, resource, clock });
    this.server = new Server(clock, world);
    this.tokenDatabase = new TokenDatabase(clock, world);
    if (features.cache === 'store') this.cacheStore = new CacheStore(clock, world);
    if (features.limiter?.points) this.rateStore = new RateStore(clock, world, features.limiter.points);
    this.replicas = Array.from({ length: features.replicas }, (_, index) => new Replica(this, index));
  }

  get requests() {
    return this.server.requests;
  }

  serve = (request, reply) => {
    const { index, breaker, cookie } = this.replicas[request.headers['x-replica']];
    const seen = { replica: index, circuit: breaker?.state('http://127.0.0.1'), jar: cookie };
    return this.server.serve(request, reply, seen);
  };

  async play() {
    const { clock, world, replicas } = this;
    for (const { at, length } of world.stalls) clock.inWorld(at, () => clock.block(length));
    const closePools = () => Promise.all(replicas.map(({ pool }) => pool?.close()));
    const close = () => {
      this.closedAt = clock.now;
      closePools();
    };
    if (world.closeAt && replicas[0].pool) clock.deliver(world.closeAt, close);

    let isDone = false;
    Promise.all(this.batches.map((batch, index) => this.#playBatch(batch, index * 100)))
      .then(closePools)
      .then(() => {
        isDone = true;
      });
    await clock.run(() => isDone);
    this.isDone = isDone;
    // A call to a store, a refresh grant, or a token request whose provider takes no signal, ends by its own time limit.
    const lastCallAt = clock.now;
    const isBounded = !['refresh token', 'provider that does not cache'].includes(this.features.auth);
    await clock.run(() => isBounded && (clock.heldTimers === 0 || clock.now > lastCallAt + 1000));
    this.leftOver = {
      timers: clock.heldTimers,
      sockets: this.sockets.filter((socket) => !socket.destroyed).length,
      requests: this.requests.filter(({ endedAt }) => endedAt === undefined).length,
      listeners: this.calls.filter(({ signal }) => getEventListeners(signal, 'abort').length > 0).length,
      permits: replicas.reduce((sum, { limiter }) => sum + (limiter?.stats().active ?? 0), 0),
      queued: replicas.reduce((sum, { limiter }) => sum + (limiter?.stats().queued ?? 0), 0),
    };
    await clock.run();
  }

  async #playBatch(batch, firstId) {
    await this.clock.sleep(batch.at);
    const calls = [];
    for (let index = 0; index < batch.count; index++) {
      calls.push(this.#call(batch, firstId + index));
      if (batch.gap === 'in turn') await calls.at(-1);
      else if (batch.gap > 0) await this.clock.sleep(batch.gap);
    }
    await Promise.all(calls);
  }

  async #call(batch, id) {
    const { clock } = this;
    const { method, user, language, terminal, abortAfter } = batch;
    const replica = this.replicas[batch.replica % this.replicas.length];
    const path = `/${batch.resource ?? this.resource}`;
    const cacheControl = method === 'GET' ? batch.cacheControl : undefined;
    const controller = new AbortController();
    const { signal } = controller;
    const call = {
      id,
      method,
      path,
      user,
      language,
      terminal,
      cacheControl,
      signal,
      replica: replica.index,
      startedAt: clock.now,
      records: [],
      mapped: [],
    };
    const { deadline, timeouts, listeners } = this.features;
    this.calls.push(call);
    const abort = abortAfter && clock.deliver(abortAfter, () => controller.abort());
    const headers = { 'x-call': id, 'cache-control': cacheControl, 'accept-language': language };
    try {
      const response = await replica
        .as(user)
        .url(path)
        .method(method)
        .headers(headers)
        .signal(signal)
        .deadline(deadline ? Date.now() + timeouts.total : undefined)
        .when(listeners, (builder) =>
          builder
            .onExchange((record) => call.records.push(record), { bodies: true })
            .mapError((error) => void call.mapped.push(error)),
        )
        [terminal]();
      Object.assign(call, { answer: await response.json(), cacheStatus: response.cacheStatus });
      call.attempts = response.attempts;
    } catch (error) {
      Object.assign(call, { error, attempts: error.attempts });
      call.circuit = replica.breaker?.state('http://127.0.0.1');
    }
    call.endedAt = clock.now;
    clock.cancel(abort);
  }
}

export async function simulate(scenario) {
  const run = new Run(scenario);
  const { clock, world } = run;
  const listeners = CHANNELS.map((name) => [
    `reqwright:${name}`,
    (message) => run.published.push({ ...message, name, at: clock.now }),
  ]);
  for (const [name, listener] of listeners) subscribe(name, listener);
  clock.install();
  clock.replace(Math, 'random', seededRandom(world.luck));
  clock.replace(net, 'connect', () => {
    run.sockets.push(new MemorySocket(clock, world.connectTime, run.serve));
    return run.sockets.at(-1);
  });
  try {
    await run.play();
    return run;
  } finally {
    clock.uninstall();
    for (const [name, listener] of listeners) unsubscribe(name, listener);
  }
}
