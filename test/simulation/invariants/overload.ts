// What the queues of a limiter and a pool promise under load.
import {
  byReplica,
  callOf,
  hasAnyOf,
  hasQueue,
  isHealthy,
  isUndisturbed,
  pairsOf,
  pauseOf,
  requestsOf,
  usesTokens,
  wasRefused,
} from './facts.js';

/** A queue cannot tell how long an answer takes until its replica has had a few. */
const knowsLatency = (run, replica, time) =>
  run.requests.filter((request) => request.replica === replica && request.answeredAt < time).length >= 5;

const toleratedWaste = (run) => 2 + run.requests.length / 10;

/** When a pause ends for other replicas. A replica takes the last 50 ms of a stored pause for the echo of its own. */
const sharedPauseEnd = (run, request) => request.dueAt + pauseOf(run, request) - 50;

export const OVERLOAD = {
  'capacity does not go to requests that cannot finish': {
    subjects(run) {
      const isSteady = isHealthy(run) && isUndisturbed(run) && run.world.slowShare === 0 && !usesTokens(run);
      if (!hasQueue(run) || !isSteady || run.features.timeouts.attempt) return [];
      if (hasAnyOf(run, 'hedge', 'cache', 'middleware')) return [];
      const wasted = run.requests.filter(
        ({ answeredAt, leftAt, replica }) => answeredAt === undefined && knowsLatency(run, replica, leftAt),
      );
      return [{ wasted }];
    },
    holds: ({ wasted }, run) => wasted.length <= toleratedWaste(run),
    // Enough calls ran out of time in a queue that sending them would have been too much waste.
    isAtRisk: (_, run) =>
      run.calls.filter(
        ({ error, replica, startedAt, endedAt }) =>
          error && endedAt > startedAt && knowsLatency(run, replica, endedAt),
      ).length > toleratedWaste(run),
  },

  'a call with a permit at hand needs no place in the queue': {
    subjects(run) {
      const { limiter } = run.features;
      const hasRoom = limiter?.points === 100 && !limiter.rate && !limiter.concurrency;
      return hasRoom && run.requests.length < 40 && run.calls.length < 40 && isHealthy(run) && run.calls;
    },
    holds: (call) => !(wasRefused(call, 'THROTTLED') && call.error.message.includes('limiter')),
    // More calls waited for the store's answer at once than the queue has places.
    isAtRisk: (call, run) =>
      run.calls.filter(
        (other) =>
          other.replica === call.replica &&
          other.startedAt === call.startedAt &&
          requestsOf(run, other).length > 0,
      ).length >
      run.features.limiter.maxQueue + 1,
  },

  'a pause that one replica learns of holds for the calls that another begins': {
    subjects: (run) =>
      run.rateStore &&
      run.world.storeTroubles.length + run.world.stalls.length === 0 &&
      pairsOf(
        run.requests,
        (first, later) => first.pause && first.answeredAt + 10 < callOf(run, later)?.startedAt,
      ),
    holds: ([first, { leftAt }], run) => leftAt >= sharedPauseEnd(run, first),
    isAtRisk: ([first, later], run) =>
      first.replica !== later.replica &&
      callOf(run, later).startedAt < sharedPauseEnd(run, first) &&
      !run.requests.some(({ replica, pause }) => pause && replica === later.replica),
  },

  'a call that is turned away from a queue has not been sent, and another took its place': {
    subjects: (run) =>
      !hasAnyOf(run, 'retry', 'auth', 'middleware', 'hedge') &&
      run.features.limiter?.maxQueue === undefined &&
      run.calls.filter(({ error }) => /finish/.test(error?.message)),
    holds: (call, run) =>
      requestsOf(run, call).every(({ trouble }) => trouble) &&
      run.calls.some(
        (other) => other !== call && other.startedAt <= call.endedAt && other.endedAt >= call.endedAt,
      ),
  },

  'a queue is first in, first out': {
    subjects(run) {
      if (hasAnyOf(run, 'retry', 'auth', 'cookies', 'cache', 'middleware', 'hedge', 'breaker')) return [];
      if (run.features.transport !== 'dispatcher') return [];
      return byReplica(run, run.calls).flatMap((calls) => {
        const sent = calls.flatMap((call) => requestsOf(run, call).slice(0, 1));
        return pairsOf(sent, () => true);
      });
    },
    holds: ([first, second]) => first.leftAt <= second.leftAt,
    isAtRisk: ([first, second], run) => run.features.limiter && callOf(run, second).startedAt < first.leftAt,
  },
};
