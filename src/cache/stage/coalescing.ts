// Request coalescing: a call waits for the leader, which is another call's request in flight for the same entry.

import type { Attempt, Next } from '../../call/attempt.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { ReceivedResponse } from '../../response/response.js';
import { isRequestError } from '../../results/errors.js';
import { ignore } from '../../util/values.js';
import { variantOf } from '../entries/entry.js';
import { directivesOf, servesOnError, usabilityAsNew } from '../entries/freshness.js';
import { Fill } from './fill.js';
import { fits, type Lookup } from './lookup.js';
import type { SharedOutcome, SharedRequest } from './pending.js';
import { serve, serveStale } from './serve.js';
import { whileReading } from './store-wait.js';

/** While the leader is queued, the waiting call's timeouts run as if that call were queued too. */
async function outcomeOf(leader: SharedRequest, attempt: Attempt): Promise<SharedOutcome> {
  let listener: () => void = ignore;
  const settling = new Promise<SharedOutcome>((resolve) => {
    listener = () =>
      leader.outcome ? resolve(leader.outcome) : attempt.moveTo(leader.isQueued ? 'gate' : 'shared request');
  });
  leader.listeners ??= new Set();
  leader.listeners.add(listener);
  try {
    const waiting = attempt.wait('shared request', settling);
    listener();
    return await waiting;
  } finally {
    leader.listeners.delete(listener);
  }
}

/** If two calls read different generations, a write may have outdated the leader. The stored generation decides. */
async function isStoredUnder({ storing }: SharedRequest, generation: string | undefined, attempt: Attempt) {
  return (
    storing !== undefined && generation !== undefined && (await whileReading(storing, attempt)) === generation
  );
}

/** Serves the call from `first` or from a leader that replaces it, and otherwise sends the call's own request. */
export async function coalesce(
  first: SharedRequest,
  lookup: Lookup,
  request: HttpRequest,
  attempt: Attempt,
  next: Next,
): Promise<ReceivedResponse> {
  const { cache, key, found, entry } = lookup;
  const sendAlone = (known = entry) =>
    new Fill({ ...lookup, entry: known }, request, attempt, undefined).run(next);
  let variant = entry?.variant ?? '';
  for (
    let leader: SharedRequest | undefined = first;
    leader;
    leader = cache.pending.find(key, attempt.coalescingGroup + variant)
  ) {
    if (leader.generation !== found.generation && !(await isStoredUnder(leader, found.generation, attempt))) {
      cache.pending.withdraw(leader);
      continue;
    }
    let shared: SharedOutcome;
    try {
      shared = await outcomeOf(leader, attempt);
    } catch (error) {
      if (!isRequestError(error) || error.code !== 'TIMEOUT' || error.phase !== 'attempt') throw error;
      // The leader is withdrawn, because a retry would otherwise wait for the same request again.
      cache.pending.withdraw(leader);
      if (!servesOnError(entry, request)) throw error;
      return serveStale(entry, request, attempt);
    }
    if (shared === 'abandoned') continue;
    if (shared === 'unshared') return sendAlone();
    if ('phase' in shared) {
      const hasLongerLimit = (attempt.call.settings.timeouts[shared.phase] ?? Infinity) > shared.limit;
      if (!hasLongerLimit && servesOnError(entry, request)) return serveStale(entry, request, attempt);
      // Only the `attempt` limit covers the wait for a leader. Under other limits, calls would time out in series.
      if (hasLongerLimit || shared.phase === 'attempt') continue;
      return sendAlone();
    }
    if (fits(shared, request, attempt)) {
      const use = usabilityAsNew(shared, directivesOf(request.headers));
      return use === 'unusable'
        ? sendAlone(shared)
        : serve(shared, use === 'fresh' ? 'hit' : 'stale', request, attempt);
    }
    const ownVariant = variantOf(shared.headers, request.headers);
    if (ownVariant === variant) return sendAlone();
    variant = ownVariant;
  }
  return new Fill(lookup, request, attempt, variant).run(next);
}
