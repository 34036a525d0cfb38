// What holds for every call.
import { isRequestError } from 'reqwright';
import { isSaveError } from '../token-database.js';
import { blocked, durationOf, isHealthy, isUndisturbed, requestsOf } from './facts.js';

export const CALLS = {
  "no call gets another's answer": {
    subjects: ({ calls }) => calls.filter(({ answer }) => answer),
    holds: ({ answer, path, user }) => answer.path === path && answer.user === user,
    isAtRisk: (call, { calls, features }) =>
      (features.cache || features.transport === 'pool') &&
      calls.some(
        ({ replica, startedAt, path, user }) =>
          replica === call.replica && startedAt < call.endedAt && (path !== call.path || user !== call.user),
      ),
  },

  'a call fails only with an error of ours': {
    subjects: ({ calls }) => calls.filter(({ error }) => error),
    // The manual promises that a failure of `onTokens` reaches a call as it is.
    holds: ({ error }) => isRequestError(error) || isSaveError(error),
  },

  "an error's response is that of its call's last request": {
    subjects: ({ features, calls }) =>
      !features.hedge && !features.cache && calls.filter(({ error }) => error?.received),
    holds: (call, run) => call.error.received.status === requestsOf(run, call).at(-1).response?.status,
    isAtRisk: (call, run) => requestsOf(run, call).length > 1,
  },

  'every call settles by its deadline': {
    subjects: ({ calls }) => calls,
    holds: (call, run) =>
      durationOf(call) <= run.features.timeouts.total + blocked(run, call.startedAt, call.endedAt),
    isAtRisk: (call, { features }) => durationOf(call) >= features.timeouts.total,
  },

  'mapError() sees each error once, and onExchange() each request': {
    subjects: ({ features, calls }) => features.listeners && calls,
    // `mapError()` takes only a `RequestError`, so it does not see the error of `onTokens`.
    holds: (call, run) =>
      call.mapped.length === (call.error && !isSaveError(call.error) ? 1 : 0) &&
      call.records.length >= requestsOf(run, call).length &&
      call.records.every(({ request }) => request.headers.authorization === '***'),
    isAtRisk: (call, run) => call.error && requestsOf(run, call).length > 0,
  },

  'an added scheme has signed the credentials that its request leaves with': {
    subjects: ({ features, requests }) => features.addsAuth && requests.filter(({ call }) => call >= 0),
    holds: ({ headers }) => headers['x-seal'] === `${headers.authorization} gate-key`,
    isAtRisk: ({ call, leftAt }, { calls, features }) =>
      features.auth && leftAt > calls.find(({ id }) => id === call).startedAt,
  },

  'middleware for each attempt has seen the attempt that answered': {
    subjects: ({ features, calls }) =>
      features.numbersAttempts &&
      !features.middleware &&
      calls.filter(({ answer, cacheStatus }) => answer && (cacheStatus ?? 'miss') === 'miss'),
    holds: (call, run) =>
      requestsOf(run, call).some(({ headers }) => Number(headers['x-attempt']) === call.attempts),
    isAtRisk: ({ attempts }) => attempts > 1,
  },

  'nothing is left afterwards': {
    subjects: ({ isDone, leftOver }) => [{ ...leftOver, unfinished: Number(!isDone) }],
    holds: (leftOver) => !Object.values(leftOver).some((count) => count > 0),
    isAtRisk: (_, { requests }) => requests.some(({ answeredAt }) => answeredAt === undefined),
  },

  'close() lets the calls in flight finish': {
    subjects: ({ calls, closedAt = Infinity }) => calls.filter(({ startedAt }) => startedAt < closedAt),
    holds: ({ error }) => error?.code !== 'INVALID_REQUEST',
    isAtRisk: (call, run) => requestsOf(run, call).some(({ leftAt }) => leftAt > run.closedAt),
  },

  'with a healthy upstream and time enough, every call succeeds': {
    subjects(run) {
      const { timeouts, limiter } = run.features;
      const hasTime = timeouts.total === 120_000 && !timeouts.attempt && run.world.latency <= 50;
      const mayRefuse =
        limiter?.maxQueue !== undefined || limiter?.rate?.[1] === 500 || limiter?.points === 5;
      if (!hasTime || mayRefuse || !isHealthy(run) || !isUndisturbed(run)) return [];
      return run.calls.filter(({ cacheControl }) => cacheControl !== 'only-if-cached');
    },
    holds: ({ error }) => !error,
  },

  'every cookie that arrives reaches the jar': {
    subjects: ({ features, requests }) =>
      features.cookies &&
      !features.hedge &&
      requests.filter(
        ({ answeredAt, response }) => answeredAt !== undefined && response?.headers['set-cookie'],
      ),
    holds: (request, { cookiesSet }) =>
      cookiesSet.some(
        ({ replica, value }) =>
          replica === request.replica && value === request.response.headers['set-cookie'],
      ),
  },
};
