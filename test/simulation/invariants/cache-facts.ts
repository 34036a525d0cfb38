// Facts about a run that the invariants of the cache need.
import { RESOURCES } from '../world.js';
import { callOf } from './facts.js';

/** True if there is a cache, and all calls of a user have the same cache key. */
export const hasSteadyKeys = ({ features }) => features.cache && !features.auth && !features.cookies;

export const isPlainRead = ({ method, cacheControl }) => method === 'GET' && !cacheControl;

/** The milliseconds for which an answer for this path is fresh. */
export const freshnessOf = (path) => 1000 * Number(/max-age=(\d+)/.exec(RESOURCES[path.slice(1)])?.[1] ?? 0);

/** True if both calls look under the same key, in the same memory or store. */
export const haveSameKey = (run, one, other) =>
  one.path === other.path && one.user === other.user && (one.replica === other.replica || !!run.cacheStore);

/** True if both calls also need the same variant. */
export const isForSameEntry = (run, one, other) =>
  haveSameKey(run, one, other) && (!run.world.varies || one.language === other.language);

/** The GET requests that pass the test, and whose answers would fill the entry that this call reads. */
export const fillsOf = (run, call, test) =>
  run.requests.filter(
    (request) => request.method === 'GET' && test(request) && isForSameEntry(run, callOf(run, request), call),
  );

/** True if another call's request for the same entry was under way as this call began. */
export const metPendingFill = (call, run) =>
  fillsOf(
    run,
    call,
    (other) => other.call !== call.id && other.leftAt <= call.startedAt && call.startedAt < other.endedAt,
  ).length > 0;
