// What holds for retries and hedges, which send a request more than once.
import { hasAnyOf, requestsOf, usesTokens } from './facts.js';

/** True if a request of the call was still unanswered when a hedge would have been due. */
const outlastedHedgeDelay = (call, run) =>
  requestsOf(run, call).some(({ leftAt, endedAt }) => endedAt - leftAt > run.features.hedge?.delay);

/** A POST that is declared safe to repeat stands for a read, such as a GraphQL query. */
const isRead = ({ method, terminal }, { features }) =>
  method === 'GET' || (method === 'POST' && features.repeatsPost && terminal !== 'poll');

const hasFailed = ({ response }) => !response || response.status >= 429;

const requestsOfLastNext = (run, call) =>
  requestsOf(run, call).filter(({ headers }) => headers['x-last-next']);

export const REPEATS = {
  'a POST that is declared safe is retried': {
    subjects: (run) =>
      run.features.repeatsPost &&
      run.features.retry &&
      run.calls.filter(
        ({ method, terminal, error }) =>
          method === 'POST' && terminal !== 'poll' && error?.status >= 500 && !error.isTokenFailure,
      ),
    holds: ({ error }) => !error.message.includes('not safe'),
    isAtRisk: ({ attempts }) => attempts > 1,
  },

  'a POST arrives at most once, unless it is declared safe and starts no job': {
    subjects: ({ calls, features }) =>
      calls.filter(
        ({ method, terminal }) => method === 'POST' && (!features.repeatsPost || terminal === 'poll'),
      ),
    holds: (call, run) =>
      requestsOf(run, call).filter(({ response }) => response?.status !== 401).length <= 1,
    isAtRisk: (call, run) =>
      (run.features.retry && requestsOf(run, call).some(hasFailed)) || outlastedHedgeDelay(call, run),
  },

  "each of a middleware's requests has its own retries": {
    subjects(run) {
      const { retry, timeouts, transport } = run.features;
      const isLimited = transport === 'pool' || timeouts.total < 30_000 || timeouts.attempt;
      if (!retry || isLimited || hasAnyOf(run, 'hedge', 'cache') || usesTokens(run)) return [];
      if (run.world.troubles.length > 0) return [];
      return run.calls.filter(
        (call) =>
          call.method === 'GET' && call.error?.status === 500 && requestsOfLastNext(run, call).length > 0,
      );
    },
    holds: (call, run) => requestsOfLastNext(run, call).length > run.features.retry.limit,
    isAtRisk: (_, { features }) => features.middleware === 'twice',
  },

  'a retry always backs off': {
    subjects: ({ published }) => published.filter(({ name }) => name === 'request:retry'),
    holds: ({ delay }) => delay !== 0,
    // Only `Retry-After: 0` invites a retry without a delay.
    isAtRisk: ({ at, reason }, { requests }) =>
      reason === '429' &&
      requests.some(({ pause, answeredAt }) => pause?.duration === 0 && answeredAt === at),
  },

  'a hedged DELETE does not report the 404 of its own copy': {
    subjects: ({ features, calls }) => features.hedge && !features.retry && calls,
    holds: ({ error }) => error?.status !== 404,
    isAtRisk: (call, run) => call.method === 'DELETE' && call.answer && outlastedHedgeDelay(call, run),
  },

  'a write that has succeeded does not arrive again afterwards': {
    subjects: (run) => run.calls.filter((call) => !isRead(call, run) && call.answer && call.attempts === 1),
    holds: (call, run) => !requestsOf(run, call).some(({ arrivedAt }) => arrivedAt > call.endedAt),
    isAtRisk: outlastedHedgeDelay,
  },
};
