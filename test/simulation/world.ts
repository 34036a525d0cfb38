// Models of an API with its token endpoint, and of the two kinds of store. Each keeps a record of what it saw.
import { seededRandom } from '../support/helpers.js';

/** The `cache-control` of each resource. `broken` always gives a 500. */
export const RESOURCES = {
  uncached: 'no-store',
  lasting: 'max-age=60',
  brief: 'max-age=1',
  refreshed: 'max-age=1, stale-while-revalidate=60',
  fallback: 'max-age=1, stale-if-error=60',
  broken: 'no-store',
};

/** The trouble `late` holds an answer back for this long, so that the answers to later requests overtake it. */
const LATENESS = 300;
const CLOCK_SKEW = 600_000;
const httpDate = (time) => new Date(time).toUTCString();

/** The ways in which servers ask for a pause. A point in time is a second later, as it is cut to whole seconds. */
export const DIALECTS = {
  seconds: (seconds) => ({ 'retry-after': String(seconds) }),
  draft: (seconds) => ({ ratelimit: `"a";r=0;t=${seconds}` }),
  zero: () => ({ 'retry-after': '0' }),
  milliseconds: (seconds) => ({ 'retry-after-ms': String(seconds * 1000) }),
  epoch: (seconds) => ({ 'retry-after': String(Math.ceil(Date.now() / 1000) + seconds + 1) }),
  iso: (seconds) => ({ 'x-ratelimit-reset': new Date(Date.now() + (seconds + 1) * 1000).toISOString() }),
  tokens: (seconds) => ({ 'x-ratelimit-remaining-tokens': '3', 'x-ratelimit-reset-tokens': `${seconds}s` }),
  skewedDate: (seconds) => ({
    date: httpDate(Date.now() - CLOCK_SKEW),
    'retry-after': httpDate(Date.now() - CLOCK_SKEW + (seconds + 1) * 1000),
  }),
};

const json = (status, body, headers = {}) => ({ status, headers, body: JSON.stringify(body) });

export const troubleAt = (troubles, time) =>
  troubles.find(({ at, length }) => at <= time && time < at + length);

export class Server {
  /** Each request that has left a client, in order. */
  requests = [];
  #versions = new Map();
  #deleted = new Set();

  constructor(clock, world) {
    Object.assign(this, { clock, world });
  }

  /** `seen` is what the client's own state was as the request left. */
  serve({ method, path, headers, body }, reply, seen) {
    const { clock, world } = this;
    const call = Number(headers['x-call'] ?? -1);
    const request = {
      method,
      path,
      headers,
      body,
      call,
      user: headers['x-user'],
      leftAt: clock.now,
      ...seen,
    };
    // A request's luck depends only on its call, so that the same call has the same luck in a run without a feature.
    const earlier = this.requests.filter((other) => other.call === call).length;
    const random = seededRandom(Math.imul(world.luck + call * 31 + earlier, 2654435761));
    const [way, back] = [0, 1].map(() => (world.latency / 2) * (random() < world.slowShare ? 10 : 1));
    this.requests.push(request);

    // A request that is on its way arrives, even if its client has given it up.
    clock.inWorld(way, () => {
      const trouble = this.#troubleFor(request);
      Object.assign(request, { arrivedAt: clock.now, trouble: trouble?.kind });
      if (trouble?.kind === 'hang') return;
      const isLate = trouble?.kind === 'late';
      const response = trouble && !isLate ? this.#fail(request, trouble) : this.#answer(request);
      const wayBack = isLate ? back + LATENESS : back;
      request.response = response;
      request.dueAt = clock.now + wayBack;
      // A pause until a point in time is running out while the answer is on its way.
      if (request.pause) request.pause.from = /epoch|iso/.test(trouble.dialect) ? clock.now : request.dueAt;
      clock.deliver(wayBack, () => {
        if (request.endedAt === undefined) request.answeredAt = clock.now;
        reply(response);
      });
    });
    return () => {
      request.endedAt ??= clock.now;
    };
  }

  /** While a grant is revoked the token endpoint refuses it, and with `endsAccess` the API refuses its tokens too. */
  #troubleFor({ path, headers }) {
    const { clock, world } = this;
    const ofTokens = troubleAt(world.tokenTroubles, clock.now);
    const hasIssuedToken = /^Bearer \w+ \d/.test(headers.authorization);
    if (path === '/token' || (ofTokens?.endsAccess && hasIssuedToken)) return ofTokens;
    return troubleAt(world.troubles, clock.now);
  }

  #fail(request, { kind, dialect, seconds }) {
    if (kind === 'revoked')
      return request.path === '/token' ? json(400, { error: 'invalid_grant' }) : json(401, {});
    if (kind === 'reset') return undefined;
    if (kind === 'unavailable') return { status: 503, headers: {}, body: '' };
    request.pause = { dialect, duration: dialect === 'zero' ? 0 : seconds * 1000 };
    return { status: 429, headers: DIALECTS[dialect](seconds), body: '' };
  }

  #answer(request) {
    const { method, path, headers, call } = request;
    const { now } = this.clock;
    if (path === '/token') {
      const { tokenLife } = this.world;
      return json(200, {
        access_token: `${headers['x-user']} ${now + tokenLife}`,
        refresh_token: `rotated-${this.requests.indexOf(request)}`,
        expires_in: tokenLife / 1000,
      });
    }
    const [scheme, user, time] = headers.authorization.split(' ');
    if (scheme === 'Bearer' && Number(time) < now) return json(401, {});
    const resource = path.slice(1);
    if (resource === 'broken') return json(500, {});
    if (method === 'DELETE') {
      if (this.#deleted.has(call)) return json(404, {});
      this.#deleted.add(call);
    }
    if (method !== 'GET') this.#versions.set(path, (this.#versions.get(path) ?? 0) + 1);
    const version = this.#versions.get(path) ?? 0;
    request.version = version;

    const language = this.world.varies ? headers['accept-language'] : undefined;
    const etag = `"${user}-${version}-${language ?? 'default'}"`;
    const described = {
      etag,
      'cache-control': RESOURCES[resource],
      'set-cookie': `n=${Math.floor(now / 700)}`,
      ...(this.world.varies && { vary: 'Accept-Language' }),
    };
    if (headers['if-none-match'] === etag) return { status: 304, headers: described, body: '' };
    return json(200, { path, user, version, language }, described);
  }
}

/** Runs commands as a Redis would that is at times slow, down, hung or full, or that is full and hides it. */
class Store {
  /** Each command has its `name`, `key` and `sentAt`, and `endedAt` once it has been answered. */
  commands = [];

  constructor(clock, world) {
    Object.assign(this, { clock, world });
  }

  run(name, key, work) {
    const { clock, world } = this;
    const trouble = troubleAt(world.storeTroubles, clock.now);
    const command = { name, key, sentAt: clock.now, trouble: trouble?.kind };
    this.commands.push(command);
    const waits = {
      slow: name === 'get' ? 30 : 200,
      hang: trouble && trouble.at + trouble.length - clock.now,
    };
    return new Promise((resolve, reject) => {
      clock.inWorld(waits[trouble?.kind] ?? 1, () => {
        const fails = trouble?.kind === 'down' || (trouble?.kind === 'full' && name === 'set');
        const isDropped = trouble?.kind === 'forgetful' && name === 'set' && this instanceof CacheStore;
        const result = fails
          ? { refusal: new Error(`The store is ${trouble.kind}`) }
          : isDropped
            ? {}
            : work();
        clock.deliver(1, () => {
          command.endedAt = clock.now;
          if (result.refusal) reject(result.refusal);
          else resolve(result.value);
        });
      });
    });
  }
}

export class CacheStore extends Store {
  values = new Map();

  get(key) {
    return this.run('get', key, () => {
      const { value, until } = this.values.get(key) ?? {};
      return { value: until > this.clock.now ? structuredClone(value) : undefined };
    });
  }

  set(key, value, ttl) {
    return this.run('set', key, () => ({
      value: !!this.values.set(key, { value, until: this.clock.now + ttl }),
    }));
  }

  delete(key) {
    return this.run('delete', key, () => ({ value: this.values.delete(key) }));
  }

  clear() {
    return this.run('clear', '', () => ({ value: this.values.clear() }));
  }
}

/** A limiter's store, which grants `points` requests in each whole second. */
export class RateStore extends Store {
  #used = new Map();
  #blockedUntil = 0;

  constructor(clock, world, points) {
    super(clock, world);
    this.points = points;
  }

  get(key) {
    return this.run('get', key, () => {
      const msBeforeNext = this.#blockedUntil - this.clock.now;
      return { value: msBeforeNext > 0 ? { remainingPoints: 0, msBeforeNext } : null };
    });
  }

  block(key, seconds) {
    return this.run('set', key, () => {
      this.#blockedUntil = this.clock.now + seconds * 1000;
      return {};
    });
  }

  consume(key) {
    return this.run('consume', key, () => {
      const second = Math.floor(this.clock.now / 1000);
      this.#used.set(second, (this.#used.get(second) ?? 0) + 1);
      const msBeforeNext = 1000 - (this.clock.now % 1000);
      return this.#used.get(second) > this.points ? { refusal: { msBeforeNext } } : { value: {} };
    });
  }
}
