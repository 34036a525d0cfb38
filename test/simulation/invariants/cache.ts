// Which answers a cache keeps, and which calls it serves with them.
import {
  fillsOf,
  freshnessOf,
  hasSteadyKeys,
  haveSameKey,
  isForSameEntry,
  isPlainRead,
  metPendingFill,
} from './cache-facts.js';
import { blocked, hasAnyOf, pairsOf, requestsOf } from './facts.js';

/** True if a cache in memory keeps each user's entries under one key. */
const hasSteadyMemory = (run) => hasSteadyKeys(run) && !run.cacheStore;

const hasNoWrites = (run, path) => run.calls.every((call) => call.method === 'GET' || call.path !== path);

/** The plain reads of a path that began after an earlier plain read of the same entry had succeeded. */
function repeatedReads(run, path) {
  const reads = run.calls.filter((call) => call.path === path && isPlainRead(call));
  return reads.filter((later) =>
    reads.some(
      (first) => first.answer && first.endedAt < later.startedAt && isForSameEntry(run, first, later),
    ),
  );
}

/** The reads of a path for which the cache must have an entry, fresh or stale. */
const readsWithEntry = (run, path) =>
  hasSteadyMemory(run) && hasNoWrites(run, path) && repeatedReads(run, path);

/** The requests for the call's path that its replica had an answer to when the call began. */
const sourcesOf = (run, call) =>
  run.requests.filter(
    ({ path, replica, answeredAt }) =>
      path === call.path && replica === call.replica && answeredAt <= call.startedAt,
  );

const areTooOldFor = (call, requests) =>
  requests.every(({ leftAt }) => call.startedAt - leftAt > freshnessOf(call.path));

export const CACHE = {
  'a response with Vary is served only to a request with the same value': {
    subjects: ({ world, calls }) => world.varies && calls.filter(({ answer }) => answer),
    holds: ({ answer, language }) => answer.language === language,
    // An answer in another language was fresh, or on its way, under the call's key.
    isAtRisk: (call, run) =>
      hasSteadyKeys(run) &&
      isPlainRead(call) &&
      freshnessOf(call.path) > 0 &&
      run.calls.some(
        (other) =>
          other.method === 'GET' &&
          other.answer &&
          other.language !== call.language &&
          haveSameKey(run, other, call) &&
          other.startedAt <= call.startedAt &&
          call.startedAt < other.startedAt + freshnessOf(call.path),
      ),
  },

  'no-store holds, whatever lifetime() says': {
    subjects: ({ calls }) => calls.filter(({ path, answer }) => path === '/uncached' && answer),
    holds: ({ cacheStatus = 'miss' }) => cacheStatus === 'miss',
    isAtRisk: (call, run) =>
      run.features.lifetime &&
      hasSteadyKeys(run) &&
      isPlainRead(call) &&
      fillsOf(
        run,
        call,
        ({ trouble, leftAt, answeredAt }) =>
          !trouble && answeredAt <= call.startedAt && call.startedAt < leftAt + 1000,
      ).length > 0,
  },

  'calls do not wait for each other where the answer has never been storable': {
    subjects: (run) =>
      hasSteadyMemory(run) &&
      run.features.transport === 'dispatcher' &&
      !hasAnyOf(run, 'limiter', 'middleware', 'breaker') &&
      repeatedReads(run, '/uncached').filter(({ answer }) => answer),
    holds: (call, run) =>
      requestsOf(run, call)[0].leftAt <= call.startedAt + blocked(run, call.startedAt, call.endedAt),
    isAtRisk: metPendingFill,
  },

  'a 429 does not drop an entry': {
    subjects: (run) => readsWithEntry(run, '/brief'),
    holds: (call, run) => requestsOf(run, call).every(({ headers }) => headers['if-none-match']),
    isAtRisk: (call, run) =>
      requestsOf(run, call).length > 0 &&
      fillsOf(
        run,
        call,
        ({ pause, headers, answeredAt }) => pause && headers['if-none-match'] && answeredAt <= call.startedAt,
      ).length > 0,
  },

  'stale-if-error serves every call whose attempt times out': {
    subjects: (run) => readsWithEntry(run, '/fallback'),
    holds: ({ error }) => error?.phase !== 'attempt',
    isAtRisk: (call, run) =>
      requestsOf(run, call).some(
        ({ answeredAt, endedAt }) =>
          answeredAt === undefined && endedAt - call.startedAt >= run.features.timeouts.attempt,
      ),
  },

  'an older answer does not replace a newer one': {
    subjects: (run) =>
      hasSteadyMemory(run) &&
      pairsOf(
        run.calls.filter(({ method, answer }) => method === 'GET' && answer),
        (first, later) =>
          later.cacheStatus === 'hit' && first.endedAt < later.startedAt && isForSameEntry(run, first, later),
      ),
    holds: ([first, later]) => later.answer.version >= first.answer.version,
    // The last answer to arrive before the hit was older than one that had arrived before it.
    isAtRisk([first, later], run) {
      if (first.answer.version === 0) return false;
      const since = fillsOf(
        run,
        later,
        ({ answeredAt }) => first.endedAt < answeredAt && answeredAt < later.startedAt,
      );
      return (
        since.sort((one, other) => one.answeredAt - other.answeredAt).at(-1)?.version < first.answer.version
      );
    },
  },

  'only-if-cached is not retried': {
    subjects: ({ features, calls }) =>
      features.cache && calls.filter(({ cacheControl }) => cacheControl === 'only-if-cached'),
    holds: ({ error }) => !error?.earlierAttempts?.some(({ reason }) => reason === '504'),
    isAtRisk: ({ error }, { features }) => features.retry && error?.status === 504,
  },

  'the time that an answer was on its way counts in its age': {
    subjects: (run) => readsWithEntry(run, '/brief'),
    holds: (call, run) =>
      call.cacheStatus !== 'hit' ||
      call.endedAt > call.startedAt ||
      !areTooOldFor(call, sourcesOf(run, call)),
    // The entry would still be fresh if its age counted from its arrival.
    isAtRisk: (call, run) =>
      areTooOldFor(call, sourcesOf(run, call)) &&
      fillsOf(
        run,
        call,
        ({ trouble, answeredAt }) =>
          !trouble && answeredAt <= call.startedAt && call.startedAt < answeredAt + freshnessOf(call.path),
      ).length > 0,
  },
};
