// Facts about a run that several invariants need.

export const requestsOf = (run, call) => run.requests.filter((request) => request.call === call.id);

/** A token request belongs to no call. */
export const callOf = (run, request) => run.calls.find(({ id }) => id === request.call);

/** Since when a request has waited to leave. That is known only for a call's first request; others count as prompt. */
export function readyAt(run, request) {
  const call = callOf(run, request);
  return call && requestsOf(run, call)[0] === request ? call.startedAt : request.leftAt;
}

/** True if the call had begun by this time, and had neither sent a request nor ended before it. */
export const wasUnsentAt = (run, call, time) =>
  call.startedAt <= time && time <= (requestsOf(run, call)[0]?.leftAt ?? call.endedAt);

export const byReplica = (run, items) =>
  run.replicas.map(({ index }) => items.filter((item) => item.replica === index));

/** The total length of the event loop's stalls that touch this period. */
export function blocked({ world }, from, to) {
  return world.stalls.reduce(
    (sum, { at, length }) => sum + (at <= to && at + length >= from ? length : 0),
    0,
  );
}

export const durationOf = (call) => call.endedAt - call.startedAt;

export const wasRefused = (call, systemCode) => call.error?.systemCode === systemCode;

/** How long the limiter has to keep the pause that the answer to this request asked for. */
export const pauseOf = ({ features }, { pause }) =>
  Math.min(pause.duration, features.limiter.maxPause ?? Infinity);

export const keepsTokens = ({ features }) => ['oauth', 'refresh token'].includes(features.auth);
export const usesTokens = (run) => keepsTokens(run) || run.features.auth === 'provider that does not cache';

export const hasAnyOf = ({ features }, ...names) => names.some((name) => features[name]);

/** True if a request may have to wait for a permit or a connection. */
export const hasQueue = ({ features }) =>
  features.limiter !== undefined || (features.transport === 'pool' && features.connections < Infinity);

/** True if neither the API nor its token endpoint has any trouble. */
export const isHealthy = (run) => run.requests.every(({ trouble, path }) => !trouble && path !== '/broken');

/** True if nothing but the upstream and the features decides how a call ends. */
export const isUndisturbed = (run) =>
  run.world.stalls.length === 0 &&
  run.closedAt === undefined &&
  run.tokenDatabase.saves.every(({ trouble }) => !trouble) &&
  run.batches.every(({ abortAfter }) => !abortAfter);

/** The largest number of these periods that overlap at one time. */
export function mostAtOnce(periods) {
  return Math.max(0, ...periods.map(([at]) => periods.filter(([from, to]) => from <= at && at < to).length));
}

/** The pairs of an item and a later item in the list that pass the test. */
export function pairsOf(items, test) {
  const pairs = [];
  for (const [index, first] of items.entries())
    for (const second of items.slice(index + 1)) if (test(first, second)) pairs.push([first, second]);
  return pairs;
}
