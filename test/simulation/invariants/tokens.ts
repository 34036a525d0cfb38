// What the built-in token providers promise.
import { wasUnsentAt } from './facts.js';
import { callsFor, grantsAfter, grantsFor, grantsOf, hadTokenAt, wasGranted } from './token-facts.js';

const pauseEnd = ({ pause }) => pause.from + pause.duration;

/** The grant of a token that the provider had before the call began, and that outlasted the call. */
const grantThatCovers = (run, call) =>
  grantsFor(run, call).findLast(
    (grant) =>
      wasGranted(grant) &&
      grant.answeredAt < call.startedAt &&
      call.endedAt < grant.leftAt + run.world.tokenLife,
  );

export const TOKENS = {
  'a provider has one token request at a time': {
    subjects: grantsOf,
    holds: (grant, run) => grantsAfter(run, grant).every(({ leftAt }) => grant.endedAt <= leftAt),
    isAtRisk: (grant, run) =>
      callsFor(run, grant).filter(
        (call) => !hadTokenAt(run, call, call.startedAt) && wasUnsentAt(run, call, grant.endedAt - 1),
      ).length > 1,
  },

  'no call fails by the token endpoint while its token holds': {
    subjects: (run) =>
      !run.requests.some(({ response }) => response?.status === 401) &&
      run.calls.filter((call) => grantThatCovers(run, call)),
    holds: ({ error }) => !error?.isTokenFailure,
    isAtRisk: (call, run) =>
      grantsAfter(run, grantThatCovers(run, call)).some(
        (grant) => !wasGranted(grant) && grant.endedAt <= call.endedAt,
      ),
  },

  'no token request leaves in a pause that the token endpoint has asked for': {
    subjects: (run) => grantsOf(run).filter(({ pause, answeredAt }) => pause && answeredAt),
    holds: (grant, run) => grantsAfter(run, grant).every(({ leftAt }) => leftAt >= pauseEnd(grant)),
    isAtRisk: (grant, run) =>
      callsFor(run, grant).some(
        (call) =>
          grant.answeredAt < call.startedAt &&
          call.startedAt < pauseEnd(grant) &&
          !hadTokenAt(run, call, call.startedAt),
      ),
  },
};
