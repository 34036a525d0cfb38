// What holds at the moment that a request leaves, however long it has waited.
import { SIGNING_TIME } from '../run.js';
import {
  blocked,
  byReplica,
  callOf,
  keepsTokens,
  mostAtOnce,
  pairsOf,
  pauseOf,
  readyAt,
  usesTokens,
} from './facts.js';
import { expiryOf, grantsFor, wasGranted } from './token-facts.js';

/** How old credentials may be as a request leaves. They are not renewed for the time of signing and connecting. */
const graceOf = (run, { leftAt }) =>
  2 * SIGNING_TIME + run.world.connectTime + blocked(run, leftAt - 1300, leftAt);

/** A request that has made way for a token request may wait up to a second more without a new token. */
const tokenGraceOf = (run, request) => 1000 + graceOf(run, request);

const withScheme = (run, scheme) =>
  run.requests.filter(({ headers }) => headers.authorization?.startsWith(`${scheme} `));

/** When a signature was made, or when a token runs out. */
const timeInCredentials = ({ headers }) => Number(headers.authorization.split(' ')[2]);

function mostAllowedAtOnce({ features: { limiter, transport, connections } }) {
  return Math.min(limiter?.concurrency ?? Infinity, transport === 'pool' ? connections : Infinity);
}

export const WAITING = {
  'the rate is not overrun': {
    subjects(run) {
      const [rate] = run.features.limiter?.rate ?? [];
      if (!rate) return [];
      return byReplica(run, run.requests).flatMap((requests) =>
        requests.slice(rate).map((request, index) => [requests[index], request]),
      );
    },
    holds: ([first, { leftAt }], run) => leftAt - first.leftAt >= run.features.limiter.rate[1],
    isAtRisk: ([first, later], run) => readyAt(run, later) - first.leftAt < run.features.limiter.rate[1],
  },

  'the concurrency and the connections are not overrun': {
    subjects: (run) => mostAllowedAtOnce(run) < Infinity && byReplica(run, run.requests),
    holds: (requests, run) =>
      mostAtOnce(requests.map(({ leftAt, endedAt }) => [leftAt, endedAt])) <= mostAllowedAtOnce(run),
    isAtRisk: (requests, run) =>
      mostAtOnce(requests.map((request) => [readyAt(run, request), request.endedAt])) >
      mostAllowedAtOnce(run),
  },

  'no request leaves in a pause, however that is written': {
    subjects: ({ features, requests }) =>
      features.limiter &&
      pairsOf(
        requests,
        (first, later) => first.pause && first.replica === later.replica && first.answeredAt < later.leftAt,
      ),
    holds: ([first, { leftAt }], run) => leftAt >= first.pause.from + pauseOf(run, first),
    isAtRisk: ([first, later], run) =>
      Math.max(readyAt(run, later), first.answeredAt) < first.pause.from + pauseOf(run, first),
  },

  'a signature is no older than the wait of its request': {
    subjects: (run) => withScheme(run, 'Signed'),
    holds: (request, run) => request.leftAt - timeInCredentials(request) <= graceOf(run, request),
    isAtRisk: (request, run) => request.leftAt - readyAt(run, request) > SIGNING_TIME + graceOf(run, request),
  },

  'a token has not run out while its request waited': {
    subjects(run) {
      // At 5 points a second, a token request can wait for longer than other requests make way for it.
      if (run.features.limiter?.points === 5) return [];
      const isQuick = run.world.latency <= 50 && run.world.tokenTroubles.length === 0;
      return keepsTokens(run) && isQuick && withScheme(run, 'Bearer');
    },
    holds: (request, run) => request.leftAt - timeInCredentials(request) <= tokenGraceOf(run, request),
    isAtRisk(request, run) {
      const grants = grantsFor(run, callOf(run, request)).filter(wasGranted);
      const since = readyAt(run, request);
      const first = grants.findLast(({ answeredAt }) => answeredAt <= since) ?? grants[0];
      return (
        since < expiryOf(run, first) && request.leftAt - expiryOf(run, first) > tokenGraceOf(run, request)
      );
    },
  },

  "cookies are the jar's as the request leaves": {
    subjects: (run) => run.features.cookies && !usesTokens(run) && run.requests,
    holds: (request, run) =>
      (request.headers.cookie ?? '') === request.jar.value ||
      request.leftAt - request.jar.since <= graceOf(run, request),
    isAtRisk: (request, run) =>
      request.leftAt - request.jar.since > graceOf(run, request) && readyAt(run, request) < request.jar.since,
  },
};
