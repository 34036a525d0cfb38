// Small scenarios that are steered into the situations which random scenarios seldom reach.
//
// A situation gives the fields that it needs, as values or as choices. The fields that `vary` names are drawn at
// random in about a third of its scenarios, and all others stay plain. `scenario.ts` has the fields and their defaults.
import { oneOf } from './scenario.js';
import { DIALECTS, RESOURCES } from './world.js';

const anyWrite = oneOf('PUT', 'POST', 'DELETE');
const anyLanguage = oneOf('de', 'fr', undefined);
const workingResources = Object.keys(RESOURCES).filter((name) => name !== 'broken');
const anyRetry = { limit: oneOf(1, 2), delay: oneOf(20, 200) };
const cachingProvider = oneOf('oauth', 'refresh token');
const pausingDialect = oneOf(...Object.keys(DIALECTS).filter((name) => name !== 'zero'));
const throttle = (at, length, dialect = pausingDialect) => ({
  at,
  length,
  kind: 'throttle',
  dialect,
  seconds: oneOf(1, 2),
});

const QUEUES = {
  'a POST that is declared safe meets an outage': {
    features: { retry: anyRetry, repeatsPost: true },
    world: { troubles: [{ at: 0, length: 5000, kind: 'unavailable' }] },
    batches: [{ count: 4, method: 'POST' }, { method: 'POST' }],
    vary: ['transport', 'limiter'],
  },

  'a token runs out while onTokens hangs': {
    features: { auth: 'refresh token' },
    world: { tokenLife: 30_000, saveTroubles: [{ at: 0, length: 1000, kind: 'hang' }] },
    batches: [{ count: 2 }],
  },

  'stacked schemes and middleware for each attempt meet retries, a queue and tokens that run out': {
    features: {
      retry: anyRetry,
      limiter: { rate: [1, 500] },
      auth: oneOf('oauth', 'signer'),
      addsAuth: true,
      numbersAttempts: true,
    },
    world: { tokenLife: 3000, troubles: [{ at: 0, length: 1200, kind: oneOf('unavailable', 'reset') }] },
    batches: [{ count: oneOf(3, 6), method: oneOf('GET', 'PUT') }],
    vary: ['transport', 'cache', 'hedge', 'cookies'],
  },

  'signed requests with cookies wait in a queue while the pool closes': {
    features: {
      transport: 'pool',
      connections: oneOf(Infinity, 1),
      limiter: oneOf({ rate: [1, 500] }, { concurrency: 1 }, { rate: [2, 500], concurrency: 1 }),
      auth: oneOf('signer', 'slow signer'),
      cookies: true,
    },
    world: { latency: 200, closeAt: 100 },
    batches: [{ count: oneOf(4, 5) }],
    vary: ['retry', 'breaker', 'hedge'],
  },

  'more calls come than a queue can serve in time': {
    features: { limiter: { concurrency: 1 }, timeouts: { total: 1000 } },
    world: { latency: oneOf(120, 150) },
    batches: [{ count: 20, gap: oneOf(25, 40) }],
    vary: ['transport'],
  },

  'one replica is told to pause while calls wait': {
    features: {
      replicas: 2,
      limiter: { concurrency: oneOf(1, 2), points: 100, maxPause: oneOf(undefined, 800) },
    },
    world: { troubles: [throttle(0, 100)] },
    batches: [{ count: 4 }, { at: 400, replica: 1 }],
    vary: ['transport'],
  },

  'the circuit opens while calls wait': {
    features: {
      transport: 'pool',
      connections: oneOf(1, 2),
      limiter: oneOf(undefined, undefined, { concurrency: 1 }, { rate: [1, 50] }),
      breaker: { failures: 2, openFor: 300 },
    },
    world: {
      latency: 50,
      troubles: [{ at: 0, length: oneOf(300, 500), kind: oneOf('unavailable', 'reset') }],
    },
    batches: [{ count: 7 }],
  },

  'a breaker watches a healthy upstream': {
    features: { breaker: { failures: 2, openFor: 5000 } },
    batches: [{ count: 4, gap: 'in turn', method: oneOf('GET', 'PUT') }],
    vary: ['transport', 'retry', 'hedge', 'auth', 'slowShare'],
  },
};

const REPEATS = {
  'the server says Retry-After: 0, and later hangs': {
    features: { retry: anyRetry, timeouts: { total: 1000 }, listeners: true },
    world: { troubles: [throttle(0, 100, 'zero'), { at: 900, length: 1000, kind: 'hang' }] },
    batches: [{}, { method: 'POST' }, { at: 150 }, { at: 900 }],
    vary: ['cookies'],
  },

  'middleware sends twice to a broken resource': {
    features: { retry: anyRetry, middleware: 'twice', transport: oneOf('dispatcher', 'single-use') },
    resource: 'broken',
    batches: [{}],
    vary: ['cookies', 'slowShare'],
  },

  'reads and writes outlast the delay of a hedge': {
    features: { hedge: { delay: 30 }, transport: oneOf('dispatcher', 'single-use') },
    world: { latency: oneOf(50, 200), slowShare: 0.4 },
    batches: [{ method: 'DELETE', count: 2 }, { method: oneOf('PUT', 'POST') }, { count: 2 }],
  },
};

const CACHES = {
  'calls ask in several languages, together and later': {
    features: { cache: oneOf('memory', 'store'), replicas: oneOf(1, 2) },
    world: { varies: true },
    resource: oneOf('lasting', 'brief', 'refreshed', 'fallback'),
    batches: [
      { language: 'de' },
      { language: oneOf('fr', undefined), count: 2 },
      { at: oneOf(400, 1300), language: anyLanguage, replica: oneOf(0, 1) },
      { at: 1300, language: 'de' },
      { at: 1600, language: anyLanguage },
    ],
    vary: ['transport', 'retry', 'hedge', 'lifetime', 'slowShare'],
  },

  'two users keep reading what must not be stored': {
    features: { cache: 'memory', lifetime: true },
    world: { latency: oneOf(50, 200) },
    resource: 'uncached',
    batches: [{}, { user: 'bob' }, { at: 400, count: 2, gap: oneOf(0, 25) }],
  },

  'an entry that was slow to arrive runs out, and the server throttles': {
    features: { cache: 'memory', retry: anyRetry },
    world: { latency: oneOf(200, 300), troubles: [throttle(1100, 300)] },
    resource: 'brief',
    batches: [{ cacheControl: 'only-if-cached' }, {}, { at: 1100 }, { at: 1600 }],
    vary: ['transport', 'lifetime'],
  },

  'the upstream hangs behind a breaker and a stale entry': {
    features: {
      cache: 'memory',
      breaker: { failures: 2, openFor: 5000 },
      timeouts: { total: 3000, attempt: 400 },
    },
    world: { troubles: [{ at: 900, length: 5000, kind: 'hang' }] },
    resource: 'fallback',
    batches: [
      {},
      { at: 1290, abortAfter: oneOf(undefined, 120) },
      { at: 1300, count: 2, gap: oneOf(0, 25) },
      { at: 1300, count: 3, method: anyWrite, resource: 'lasting' },
    ],
    vary: ['transport', 'retry'],
  },

  'a late answer is overtaken by a newer one, and a write follows': {
    features: { cache: 'memory', replicas: 2 },
    world: { troubles: [{ at: 0, length: 100, kind: 'late' }] },
    batches: [
      {},
      { at: 100, method: anyWrite, replica: 1 },
      { at: 200, cacheControl: 'no-cache' },
      { at: 600 },
      { at: 700, method: anyWrite },
      { at: 900 },
    ],
    vary: ['transport', 'retry', 'breaker'],
  },
};

const STORES = {
  "a replica reads during and after another's write": {
    features: { cache: 'store', replicas: 2 },
    world: { troubles: oneOf([], [{ at: 0, length: 100, kind: 'late' }]) },
    batches: [{ replica: 1 }, { at: 100, method: anyWrite }, { at: 600, replica: 1 }],
    vary: ['transport', 'retry', 'breaker'],
  },

  'the store misses a write': {
    features: { cache: 'store', replicas: 2 },
    world: {
      storeTroubles: [{ at: 300, length: oneOf(300, 500), kind: oneOf('down', 'hang', 'full', 'forgetful') }],
    },
    batches: [{}, { at: 400, method: anyWrite }, { at: oneOf(900, 1300) }, { at: 2750, replica: 1 }],
    vary: ['transport', 'retry'],
  },

  'calls keep coming while the store hangs': {
    features: { cache: 'store' },
    world: { storeTroubles: [{ at: 0, length: 5000, kind: 'hang' }] },
    // Reads of one key are shared, so only reads of several resources can pile up.
    batches: [
      {},
      ...workingResources.map((resource) => ({ at: 1300, resource, count: 2, gap: oneOf(25, 300) })),
    ],
  },

  'the event loop stalls while a burst waits for both stores': {
    features: { cache: 'store', limiter: { points: 100, maxQueue: 0 } },
    world: { stalls: [{ at: 1, length: oneOf(300, 600) }] },
    batches: [{ count: 6 }, { count: 2, method: anyWrite, resource: 'uncached' }],
    vary: ['transport', 'retry', 'breaker'],
  },
};

const TOKENS = {
  'tokens run out while requests wait in a queue': {
    features: { auth: cachingProvider, limiter: { rate: [1, 500] }, connections: oneOf(Infinity, 1) },
    world: { tokenLife: 1000 },
    batches: [{ count: 6 }],
    vary: ['transport', 'retry', 'breaker', 'cookies'],
  },

  'the token endpoint fails an early renewal, and then asks for a pause': {
    features: { auth: cachingProvider },
    world: {
      latency: 10,
      tokenLife: 3000,
      tokenTroubles: [
        { ...throttle(2500, 400), kind: oneOf('throttle', 'unavailable', 'reset') },
        throttle(2900, 1000),
      ],
    },
    batches: [{}, { at: 2750, count: 2, gap: 75 }, { at: 3100, count: 3, gap: 300 }],
    vary: ['transport', 'retry'],
  },

  'the grant is revoked, and calls keep coming': {
    features: { auth: 'refresh token' },
    world: {
      tokenLife: 1000,
      tokenTroubles: [
        { at: 300, length: oneOf(1500, 60_000), kind: 'revoked', endsAccess: oneOf(false, true) },
      ],
    },
    batches: [
      {},
      { at: oneOf(400, 950, 1300), count: 2, gap: oneOf(0, 25) },
      { at: 1500 },
      { at: oneOf(2500, 9000) },
    ],
    vary: ['transport', 'retry', 'limiter', 'breaker', 'hedge', 'cookies'],
  },

  'onTokens fails while refresh tokens rotate': {
    features: { auth: 'refresh token' },
    world: {
      tokenLife: 1000,
      saveTroubles: [
        { at: 0, length: oneOf(300, 2000, 7000), kind: 'down' },
        { at: oneOf(1000, 5000), length: 1000, kind: oneOf('down', 'slow') },
      ],
    },
    batches: [{ count: oneOf(1, 2) }, { at: 400 }, { at: 1300 }, { at: oneOf(1500, 5100) }],
    vary: ['transport', 'retry', 'limiter', 'cookies'],
  },

  'onTokens hangs or stays down while the access token lasts': {
    features: { auth: 'refresh token' },
    world: { saveTroubles: [{ at: 0, length: 7000, kind: oneOf('hang', 'down') }] },
    batches: [{}, { at: oneOf(400, 61_000) }, { at: 62_000 }],
    vary: ['transport', 'retry', 'abortAfter'],
  },
};

export const SITUATIONS = { ...QUEUES, ...REPEATS, ...CACHES, ...STORES, ...TOKENS };
