// How `oauth2RefreshToken()` guards a refresh token that rotates, that is revoked, or that cannot be saved.
import { isSaveError } from '../token-database.js';
import { pairsOf, requestsOf } from './facts.js';
import {
  callsFor,
  expiryOf,
  grantsAfter,
  grantsFor,
  grantsOf,
  haveSameProvider,
  wasGranted,
} from './token-facts.js';

const refreshGrantsOf = (run) => (run.features.auth === 'refresh token' ? grantsOf(run) : []);

const tokenSentIn = ({ body }) => new URLSearchParams(body).get('refresh_token');
const tokenIssuedIn = ({ response }) => JSON.parse(response.body).refresh_token;

/** The token requests whose `invalid_grant` reached the provider. */
const refusalsOf = (run) =>
  refreshGrantsOf(run).filter(({ trouble, answeredAt }) => trouble === 'revoked' && answeredAt !== undefined);

/** True if no access token of the provider could serve the call: all had run out, or the API refused the last. */
function neededNewToken(run, call) {
  const newest = grantsFor(run, call).findLast(wasGranted);
  if (!newest || expiryOf(run, newest) < call.startedAt) return true;
  // Only a call's first 401 asks for a new token, and a hedged call may never see that 401.
  const refused = requestsOf(run, call).find(({ response }) => response?.status === 401);
  if (refused?.answeredAt === undefined || run.features.hedge) return false;
  return refused.headers.authorization.endsWith(` ${expiryOf(run, newest)}`);
}

/** The calls that needed a new token when the provider had got this `invalid_grant`, or afterwards. */
const callsRefusedBy = (run, refusal) =>
  callsFor(run, refusal).filter((call) => call.endedAt >= refusal.answeredAt && neededNewToken(run, call));

/** True if the call met a closed pool, or was already under way at the refusal and was then aborted or timed out. */
const endedByItself = (run, { startedAt, error }, refusal) =>
  startedAt >= run.closedAt ||
  (startedAt <= refusal.answeredAt && ['ABORTED', 'TIMEOUT'].includes(error?.code));

const savesFor = (run, item) => run.tokenDatabase.saves.filter((save) => haveSameProvider(save, item));

/** The first try at saving the token of this grant. */
const firstSaveOf = (run, grant) =>
  savesFor(run, grant).find(({ refreshToken }) => refreshToken === tokenIssuedIn(grant));

/** The time after which the library gives up on `onTokens`. */
const MAX_SAVING_TIME = 60_000;

const hasFailed = (save) => save !== undefined && save.savedAt === undefined;
const failedAt = (save) => save.failedAt ?? save.startedAt + MAX_SAVING_TIME;

/** The first tries that failed. The provider's own repeats are not reported to calls. */
const failedFirstSaves = (run) =>
  refreshGrantsOf(run)
    .filter(wasGranted)
    .map((grant) => firstSaveOf(run, grant))
    .filter(hasFailed);

/** True if the call began after this time and got as far as sending a request, so it was given a token. */
const gotTokenAfter = (run, call, time) => call.startedAt > time && requestsOf(run, call).length > 0;

export const REFRESH_TOKENS = {
  'a refresh token that has been granted is not sent again': {
    subjects: (run) =>
      pairsOf(refreshGrantsOf(run), (first, later) => wasGranted(first) && haveSameProvider(first, later)),
    holds: ([first, later]) => first.body !== later.body,
  },

  'each rotated refresh token is given to onTokens': {
    subjects: (run) => refreshGrantsOf(run).filter(wasGranted),
    holds: (grant, run) => firstSaveOf(run, grant) !== undefined,
  },

  'after invalid_grant, the provider sends nothing more': {
    subjects: refusalsOf,
    holds: (refusal, run) => grantsAfter(run, refusal).length === 0,
    isAtRisk: (refusal, run) =>
      callsRefusedBy(run, refusal).some(({ startedAt }) => startedAt > refusal.answeredAt),
  },

  'after invalid_grant, a call that needs a token fails with that error': {
    subjects: (run) =>
      refusalsOf(run).flatMap((refusal) =>
        callsRefusedBy(run, refusal).filter((call) => !endedByItself(run, call, refusal)),
      ),
    holds: ({ error }) => error?.isTokenFailure && /invalid_grant/.test(error.reason),
  },

  'a failing onTokens loses no rotated refresh token': {
    subjects: (run) =>
      refreshGrantsOf(run)
        .filter(wasGranted)
        .flatMap((grant) =>
          grantsAfter(run, grant)
            .slice(0, 1)
            .map((next) => [grant, next]),
        ),
    holds: ([grant, next]) => tokenSentIn(next) === tokenIssuedIn(grant),
    isAtRisk: ([grant, next], run) =>
      !savesFor(run, grant).some(
        ({ refreshToken, savedAt }) => refreshToken === tokenIssuedIn(grant) && savedAt <= next.leftAt,
      ),
  },

  'a failure of onTokens is reported to a call before a later call goes on': {
    subjects: (run) =>
      failedFirstSaves(run).flatMap((save) =>
        callsFor(run, save)
          .filter((call) => gotTokenAfter(run, call, failedAt(save)))
          .map((later) => [save, later]),
      ),
    holds: ([save, later], run) =>
      callsFor(run, save).some(
        ({ error, endedAt }) => isSaveError(error) && failedAt(save) <= endedAt && endedAt <= later.endedAt,
      ),
  },

  'later calls go on once a failure of onTokens has been reported': {
    subjects: (run) =>
      pairsOf(
        run.calls,
        (first, later) =>
          isSaveError(first.error) && first.endedAt < later.startedAt && haveSameProvider(first, later),
      ),
    holds: ([first, later], run) =>
      !isSaveError(later.error) ||
      failedFirstSaves(run).some(
        (save) =>
          haveSameProvider(save, later) && first.endedAt < failedAt(save) && failedAt(save) <= later.endedAt,
      ),
  },

  'the newest refresh token is saved in the end': {
    subjects: (run) =>
      refreshGrantsOf(run).filter((grant) => grant === grantsFor(run, grant).findLast(wasGranted)),
    holds(newest, run) {
      const saved = savesFor(run, newest).filter((save) => !hasFailed(save));
      return (
        saved.sort((one, other) => one.savedAt - other.savedAt).at(-1)?.refreshToken === tokenIssuedIn(newest)
      );
    },
    // Either the newest token needed another try, or the try for an older token could have overwritten it.
    isAtRisk: (newest, run) => savesFor(run, newest).some(hasFailed),
  },
};
