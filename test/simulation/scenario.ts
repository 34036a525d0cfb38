// Draws scenarios. The first choice of each field is the plainest, because a failure shrinks towards it.
import fc from 'fast-check';
import { DIALECTS, RESOURCES } from './world.js';

export const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const merged = (...parts) => fc.tuple(...parts).map((values) => Object.assign({}, ...values));
const some = (arbitrary, maxLength) => fc.noBias(fc.array(arbitrary, { minLength: 1, maxLength }));
const time = oneOf(0, 0, 10, 50, 150, 400, 900, 1300, 2500, 2750);

const trouble = (more) => record({ at: time, length: oneOf(100, 300, 1000, 5000), ...more });
const serverTrouble = trouble({
  kind: oneOf('unavailable', 'throttle', 'hang', 'reset', 'late'),
  dialect: oneOf('seconds', 'seconds', 'seconds', ...Object.keys(DIALECTS)),
  seconds: oneOf(1, 2, 60),
});

const revocation = trouble({ kind: oneOf('revoked'), endsAccess: oneOf(false, true) });

// Each field of these three tables has a plain value, and the values that it can take when it varies.
const FEATURES = {
  transport: ['dispatcher', oneOf('single-use', 'pool', 'pool', 'pool')],
  timeouts: [
    { total: 120_000 },
    record({ total: oneOf(1000, 3000, 30_000), attempt: oneOf(undefined, 400) }),
  ],
  retry: [undefined, record({ limit: oneOf(1, 2, 5), delay: oneOf(20, 200) })],
  limiter: [
    undefined,
    record({
      rate: oneOf(undefined, undefined, undefined, [1, 50], [1, 500], [5, 200], [20, 1000]),
      concurrency: oneOf(undefined, undefined, 1, 2, 4),
      maxQueue: oneOf(undefined, undefined, undefined, undefined, 0, 5),
      maxPause: oneOf(undefined, undefined, undefined, 500),
      points: oneOf(undefined, undefined, undefined, 5, 100),
    }),
  ],
  breaker: [undefined, record({ failures: oneOf(5, 2), openFor: oneOf(300, 5000) })],
  hedge: [undefined, record({ delay: oneOf(30, 150) })],
  cache: [undefined, oneOf('memory', 'store')],
  lifetime: [false, oneOf(true)],
  auth: [
    undefined,
    oneOf('signer', 'slow signer', 'oauth', 'oauth', 'refresh token', 'provider that does not cache'),
  ],
  cookies: [false, oneOf(true)],
  middleware: [undefined, oneOf('once', 'twice')],
  // Middleware for each attempt puts the attempt's number in a header.
  numbersAttempts: [false, oneOf(true)],
  // A token in a second header, and a scheme that signs both tokens, are added to the auth.
  addsAuth: [false, oneOf(true)],
  // Retries and hedges are told that a POST is safe to repeat.
  repeatsPost: [false, oneOf(true)],
  // With `deadline`, each call gives its total limit to `deadline()` and not to `timeout()`.
  deadline: [false, oneOf(true)],
  listeners: [false, oneOf(true)],
};

const WORLD = {
  slowShare: [0, oneOf(0.15, 0.4)],
  // With `varies`, each answer is in the request's language, and says so with `Vary`.
  varies: [false, oneOf(true)],
  troubles: [[], some(serverTrouble, 2)],
  tokenTroubles: [[], some(fc.noBias(fc.oneof(serverTrouble, serverTrouble, revocation)), 1)],
  saveTroubles: [[], some(trouble({ kind: oneOf('down', 'down', 'slow', 'hang') }), 2)],
  storeTroubles: [[], some(trouble({ kind: oneOf('slow', 'down', 'hang', 'full', 'forgetful') }), 2)],
  stalls: [
    [],
    some(record({ at: time.chain((at) => oneOf(at, at + 1, at + 7)), length: oneOf(100, 600) }), 2),
  ],
  closeAt: [undefined, oneOf(undefined, 100, 2600)],
};

const BATCH = {
  resource: [undefined, oneOf(...Object.keys(RESOURCES))],
  user: ['ann', oneOf('bob')],
  language: [undefined, oneOf('de', 'fr')],
  terminal: ['send', oneOf('stream', 'stream', 'poll')],
  cacheControl: [undefined, oneOf('no-cache', 'no-cache', 'only-if-cached')],
  abortAfter: [undefined, oneOf(undefined, 5, 120)],
};

/** Draws a table's fields. `percentOf(name)` is the share of scenarios in which that field varies. */
function varied(table, percentOf) {
  const fields = Object.entries(table).map(([name, [plain, arbitrary]]) => {
    const weight = percentOf(name);
    const choices = [
      { arbitrary: fc.constant(plain), weight: 100 - weight },
      { arbitrary, weight },
    ];
    return [name, fc.noBias(fc.oneof({ withCrossShrink: true }, ...choices))];
  });
  return record(Object.fromEntries(fields));
}

/** Each field varies in `percent` of these scenarios, and a field in `focus` varies in most of them. */
function scenariosWith(percent, focus) {
  const percentOf = (name) => (focus.includes(name) ? 80 : percent);
  // With the gap `in turn`, each call waits for the call before it.
  const load = {
    at: time,
    count: oneOf(1, 2, 5, 12, 40),
    gap: oneOf(0, 0, 25, 300, 'in turn'),
    method: oneOf('GET', 'GET', 'GET', 'GET', 'PUT', 'POST', 'DELETE'),
    replica: oneOf(0, 1),
  };
  const sizes = { connections: oneOf(Infinity, 1, 2, 4), replicas: oneOf(1, 1, 2) };
  const speeds = {
    luck: fc.nat(1000),
    latency: oneOf(10, 50, 200, 600),
    connectTime: oneOf(1, 40),
    tokenLife: oneOf(600_000, 3000, 3000),
  };
  return record({
    features: merged(varied(FEATURES, percentOf), record(sizes)),
    world: merged(varied(WORLD, percentOf), record(speeds)),
    // Batches go to this resource unless they name another, because faults show where calls meet.
    resource: oneOf(...Object.keys(RESOURCES)),
    batches: some(merged(record(load), varied(BATCH, percentOf)), 4),
  });
}

/** One feature can hide the fault of another, so most scenarios turn on only one of these groups and little else. */
const FOCUSES = [
  ['cache', 'troubles', 'timeouts'],
  ['cache', 'storeTroubles', 'lifetime'],
  ['cache', 'slowShare', 'cookies', 'transport'],
  ['cache', 'varies', 'language'],
  ['limiter', 'timeouts'],
  ['limiter', 'stalls'],
  ['limiter', 'transport', 'troubles'],
  ['limiter', 'transport', 'auth'],
  ['limiter', 'breaker', 'troubles', 'timeouts'],
  ['auth', 'tokenTroubles', 'retry', 'transport', 'abortAfter'],
  ['auth', 'tokenTroubles', 'saveTroubles'],
  ['retry', 'middleware', 'troubles'],
  ['hedge', 'slowShare'],
];

export const randomScenarios = fc.noBias(
  fc.oneof(
    ...FOCUSES.map((focus) => scenariosWith(10, focus)),
    ...[30, 50, 70].map((percent) => scenariosWith(percent, [])),
  ),
);

/** Draws a value that may have arbitraries at any depth. */
function drawn(value) {
  if (value instanceof fc.Arbitrary) return value;
  if (Array.isArray(value)) return fc.tuple(...value.map(drawn));
  if (typeof value !== 'object') return fc.constant(value);
  return record(Object.fromEntries(Object.entries(value).map(([name, each]) => [name, drawn(each)])));
}

/** These fields exempt no invariant, so they vary in every situation. */
const HARMLESS = ['deadline', 'listeners', 'terminal'];

/** The scenarios of one entry in `situations.ts`. */
export function scenariosOf({ features = {}, world = {}, resource = 'lasting', batches, vary = [] }) {
  const percentOf = (name) => (vary.includes(name) || HARMLESS.includes(name) ? 35 : 0);
  const part = (table, defaults, given) => merged(varied(table, percentOf), drawn({ ...defaults, ...given }));
  const speeds = {
    luck: fc.nat(1000),
    latency: oneOf(10, 50),
    connectTime: oneOf(1, 40),
    tokenLife: 600_000,
  };
  const load = { at: 0, count: 1, gap: 0, method: 'GET', replica: 0 };
  return record({
    features: part(FEATURES, { connections: Infinity, replicas: 1 }, features),
    world: part(WORLD, speeds, world),
    resource: drawn(resource),
    batches: fc.tuple(...batches.map((batch) => part(BATCH, load, batch))),
  });
}
