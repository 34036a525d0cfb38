// Facts about the built-in token providers. Each user of each replica has a provider.
import { keepsTokens } from './facts.js';

/** The token requests of the built-in providers, whether or not they were granted. */
export const grantsOf = (run) =>
  keepsTokens(run) ? run.requests.filter(({ path }) => path === '/token') : [];

export const haveSameProvider = (one, other) => one.replica === other.replica && one.user === other.user;

/** The token requests, or the calls, of the provider that a call or a token request belongs to. */
export const grantsFor = (run, item) => grantsOf(run).filter((grant) => haveSameProvider(grant, item));
export const callsFor = (run, item) => run.calls.filter((call) => haveSameProvider(call, item));

/** The token requests that the same provider sent after this one. */
export function grantsAfter(run, grant) {
  const grants = grantsFor(run, grant);
  return grants.slice(grants.indexOf(grant) + 1);
}

export const wasGranted = ({ response }) => response?.status === 200;

/** When the access token of this grant runs out at the server. */
export const expiryOf = (run, grant) => grant.arrivedAt + run.world.tokenLife;

/** True if the call's provider had an access token at this time that had not run out. */
export const hadTokenAt = (run, call, time) =>
  grantsFor(run, call).some(
    (grant) => wasGranted(grant) && grant.answeredAt <= time && time <= expiryOf(run, grant),
  );
