// A call that finds another's request for the same entry under way waits for that answer.

import type { Attempt, Next } from '../../call/attempt.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { ReceivedResponse } from '../../response/response.js';
import { isRequestError } from '../../results/errors.js';
import { ignore } from '../../util/values.js';
import { variantOf } from '../entries/entry.js';
import { directivesOf, servesOnError, usabilityAsNew } from '../entries/freshness.js';
import { Fill } from './fill.js';
import { fits, type Lookup } from './lookup.js';
import type { Shared, SharedRequest } from './pending.js';
import { serve, serveStale } from './serve.js';
import { whileReading } from './store-wait.js';

/** While the other request is in a queue, the waiting call is timed as if it were there itself. */
async function outcomeOf(other: SharedRequest, attempt: Attempt): Promise<Shared> {
  let listener: () => void = ignore;
  const settling = new Promise<Shared>((resolve) => {
    listener = () =>
      other.outcome ? resolve(other.outcome) : attempt.moveTo(other.isQueued ? 'gate' : 'shared request');
  });
  other.listeners ??= new Set();
  other.listeners.add(listener);
  try {
    const waiting = attempt.wait('shared request', settling);
    listener();
    return await waiting;
  } finally {
    other.listeners.delete(listener);
  }
}

/** If the two calls found different generations in the store, a write may have overtaken the other's request. */
async function isOfGeneration({ storing }: SharedRequest, generation: string | undefined, attempt: Attempt) {
  return (
    storing !== undefined && generation !== undefined && (await whileReading(storing, attempt)) === generation
  );
}

/** Serves the call from `first` or from a request that takes its place, and else sends the call's own. */
export async function sharing(
  first: SharedRequest,
  lookup: Lookup,
  request: HttpRequest,
  attempt: Attempt,
  next: Next,
): Promise<ReceivedResponse> {
  const { cache, key, found, entry } = lookup;
  const alone = (known = entry) =>
    new Fill({ ...lookup, entry: known }, request, attempt, undefined).run(next);
  let variant = entry?.variant ?? '';
  for (
    let other: SharedRequest | undefined = first;
    other;
    other = cache.pending.find(key, attempt.coalescingGroup + variant)
  ) {
    if (other.generation !== found.generation && !(await isOfGeneration(other, found.generation, attempt))) {
      cache.pending.withdraw(other);
      continue;
    }
    let shared: Shared;
    try {
      shared = await outcomeOf(other, attempt);
    } catch (error) {
      if (!isRequestError(error) || error.code !== 'TIMEOUT' || error.phase !== 'attempt') throw error;
      // Else a retry would wait for the same request again.
      cache.pending.withdraw(other);
      if (!servesOnError(entry, request)) throw error;
      return serveStale(entry, request, attempt);
    }
    if (shared === 'abandoned') continue;
    if (shared === 'unshared') return alone();
    if ('phase' in shared) {
      const isMorePatient = (attempt.call.settings.timeouts[shared.phase] ?? Infinity) > shared.limit;
      if (!isMorePatient && servesOnError(entry, request)) return serveStale(entry, request, attempt);
      // Only `attempt` also limits this wait. Under another limit, the calls would time out one after the other.
      if (isMorePatient || shared.phase === 'attempt') continue;
      return alone();
    }
    if (fits(shared, request, attempt)) {
      const use = usabilityAsNew(shared, directivesOf(request.headers));
      return use === 'unusable'
        ? alone(shared)
        : serve(shared, use === 'fresh' ? 'hit' : 'stale', request, attempt);
    }
    const ownVariant = variantOf(shared.headers, request.headers);
    if (ownVariant === variant) return alone();
    variant = ownVariant;
  }
  return new Fill(lookup, request, attempt, variant).run(next);
}
