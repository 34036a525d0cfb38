// What holds with a circuit breaker.
import { blocked, byReplica, hasAnyOf, readyAt, requestsOf, wasRefused, wasUnsentAt } from './facts.js';

/** The largest share that jitter takes off `openFor`. */
const MAX_JITTER = 0.2;

const changesTo = (state, run, replica) => run.replicas[replica].changes.filter(({ to }) => to === state);

/** True if the upstream failed the request, or left it unanswered for at least a quarter of the usual latency. */
function wasFailedByUpstream(run, { trouble, response, answeredAt, leftAt, endedAt }) {
  if (trouble === 'hang' || trouble === 'reset' || response?.status >= 500) return true;
  return (
    answeredAt === undefined &&
    endedAt - leftAt - blocked(run, leftAt + 1, endedAt - 1) >= run.world.latency / 4
  );
}

/** True if more calls hung than the breaker tolerates, with no answer in between. */
function haveTooManyHung({ features: { breaker, timeouts } }, requests) {
  const hung = new Set();
  const inOrder = requests.toSorted((one, other) => one.endedAt - other.endedAt);
  return inOrder.some(({ trouble, leftAt, endedAt, call, answeredAt }) => {
    if (answeredAt !== undefined) hung.clear();
    else if (trouble === 'hang' && call >= 0 && endedAt - leftAt >= timeouts.attempt * 0.8) hung.add(call);
    return hung.size > breaker.failures;
  });
}

export const BREAKER = {
  'the circuit opens only when the upstream has failed several calls': {
    subjects: (run) =>
      run.replicas.flatMap(({ index }) =>
        changesTo('open', run, index)
          .slice(0, 1)
          .map(({ at }) => ({ replica: index, openedAt: at })),
      ),
    holds({ replica, openedAt }, run) {
      const failed = run.requests.filter(
        (request) =>
          request.replica === replica && request.leftAt <= openedAt && wasFailedByUpstream(run, request),
      );
      const calls = new Set(failed.map((request) => (request.call < 0 ? request : request.call)));
      return calls.size >= run.features.breaker.failures;
    },
  },

  'the circuit opens when the upstream hangs': {
    subjects(run) {
      const { breaker, timeouts, hedge } = run.features;
      if (!breaker || !timeouts.attempt || hedge || run.world.stalls.length > 0) return [];
      return byReplica(run, run.requests).filter((requests) => haveTooManyHung(run, requests));
    },
    holds: ([{ replica }], run) => changesTo('open', run, replica).length > 0,
  },

  'no request leaves while the circuit is open': {
    subjects: ({ features, requests }) => features.breaker && requests,
    holds({ circuit, replica, leftAt }, run) {
      // A request that was admitted just before the circuit opened is still written in that turn of the event loop.
      const seemsAllowed =
        circuit !== 'open' || run.replicas[replica].changes.some(({ at }) => at === leftAt);
      // A request that slips out becomes the probe and hides the open state, so the time is checked too.
      const leastOpenTime = run.features.breaker.openFor * (1 - MAX_JITTER);
      return (
        seemsAllowed &&
        !changesTo('open', run, replica).some(({ at }) => at < leftAt && leftAt < at + leastOpenTime)
      );
    },
    isAtRisk: (request, run) =>
      changesTo('open', run, request.replica).some(
        ({ at }) => at < request.leftAt && readyAt(run, request) < at,
      ),
  },

  'a call that has queued is not refused once a probe is due': {
    subjects: (run) =>
      run.features.breaker &&
      !hasAnyOf(run, 'retry', 'middleware', 'cache', 'auth', 'hedge') &&
      run.calls.filter(({ startedAt, endedAt }) => endedAt > startedAt),
    holds: (call, run) =>
      !wasRefused(call, 'CIRCUIT_OPEN') || call.circuit === 'open' || requestsOf(run, call).length > 0,
    isAtRisk: (call, run) =>
      changesTo('half-open', run, call.replica).some(
        ({ at }) => call.startedAt < at && wasUnsentAt(run, call, at + 1),
      ),
  },
};
