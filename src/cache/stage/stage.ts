import type { Attempt, Next, Stage } from '../../call/attempt.js';
import { run } from '../../call/run.js';
import { DEFAULT_TOTAL_TIMEOUT } from '../../call/settings.js';
import { getHeader } from '../../request/headers.js';
import { type HttpRequest, urlOf } from '../../request/http-request.js';
import { pathOf, tryParseUrl } from '../../request/url.js';
import type { ReceivedResponse } from '../../response/response.js';
import { totalTimeout } from '../../stages/timeouts.js';
import { ignore } from '../../util/values.js';
import type { Entry } from '../entries/entry.js';
import {
  directivesOf,
  hasDirective,
  loadCachePolicy,
  usabilityAsNew,
  usabilityOf,
} from '../entries/freshness.js';
import { resourceOf } from '../entries/keys.js';
import { type Found, NOTHING } from '../storage/storage.js';
import { coalesce } from './coalescing.js';
import { Fill } from './fill.js';
import type { CacheState } from './lookup.js';
import { fits, keyOf, type Lookup } from './lookup.js';
import { serve } from './serve.js';
import { storeErrorReporter, whileReading, whileWriting } from './store-wait.js';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH'];
/** A range request, or a request with the caller's own conditions, bypasses the cache. */
const OWN_CONDITION = /^(?:range$|if-(?:none-match|match|modified-since|unmodified-since|range)$)/;

const NOT_CACHED: Entry = {
  status: 504,
  statusText: 'Gateway Timeout',
  headers: [],
  body: undefined,
  requestedAt: Infinity,
  variant: '',
};

function usesCache({ method, body, headers }: HttpRequest): boolean {
  if (method !== 'GET' || body || getHeader(headers, 'accept')?.startsWith('text/event-stream')) return false;
  return !headers.some((name, index) => index % 2 === 0 && OWN_CONDITION.test(name));
}

/** Invalidates what a write may have changed (RFC 9111 section 4.4). A write that throws may still have arrived. */
async function sendAndInvalidate(
  { storage, pending }: CacheState,
  request: HttpRequest,
  attempt: Attempt,
  next: Next,
): Promise<ReceivedResponse> {
  const url = urlOf(request);
  const urls = [url];
  try {
    const response = await next(request, attempt);
    for (const name of ['location', 'content-location']) {
      const named = tryParseUrl(response.header(name) ?? '', url);
      if (named?.origin === request.origin) urls.push(named.origin + pathOf(named));
    }
    if (response.status >= 400) urls.length = 0;
    return response;
  } finally {
    const resources = [...new Set(urls.map((each) => resourceOf(each, request)))];
    for (const resource of resources) pending.invalidate(resource);
    const onError = storeErrorReporter(attempt);
    const writes = resources.map((resource) => storage.invalidate(resource, onError));
    if (writes.some(Boolean)) await whileWriting(Promise.all(writes), attempt);
  }
}

/** The refresh is a call of its own, so the pool's `close()` waits for it and the caller's signals do not end it. */
function refreshInBackground(lookup: Lookup, request: HttpRequest, attempt: Attempt, next: Next): void {
  const { call, credentials, maxRedirects, coalescingGroup } = attempt;
  const variant = lookup.entry?.variant ?? '';
  if (lookup.cache.pending.find(lookup.key, coalescingGroup + variant)) return;
  const { total = Infinity } = call.settings.timeouts;
  const settings = {
    ...call.settings,
    signals: [],
    acceptStatus: () => true,
    maxResponseSize: lookup.cache.maxEntrySize,
    onUploadProgress: undefined,
    onDownloadProgress: undefined,
  };
  const terms = { credentials, maxRedirects, coalescingGroup, onHead: attempt.reportHead.bind(attempt) };
  const fill: Next = (sent, own) => new Fill(lookup, sent, own, variant).run(next);
  const limited = totalTimeout(total === Infinity ? DEFAULT_TOTAL_TIMEOUT : total);
  const refresh: Next = (sent, own) => limited(sent, own, fill);
  run(refresh, settings, () => call.wrap(request), 'buffered', terms).catch(ignore);
}

function lookUpOrFill(
  cache: CacheState,
  request: HttpRequest,
  attempt: Attempt,
  next: Next,
): Promise<ReceivedResponse> {
  const directives = directivesOf(request.headers);
  if (hasDirective(directives, 'no-store')) return next(request, attempt);
  // The library is loaded here, so that a missing module fails the call instead of throwing in a socket's callback.
  loadCachePolicy();
  const { storage, pending, unstorable } = cache;
  const { coalescingGroup } = attempt;
  const key = keyOf(cache, request, attempt);
  const isOffline = hasDirective(directives, 'only-if-cached');
  const skippedStore = storage.isRemote && !isOffline && unstorable.hasRecent(key);
  const reading = skippedStore ? NOTHING : storage.get(key, storeErrorReporter(attempt));
  // A request in flight may end during the read, too late for the read to see its entry, so it is looked up now.
  const earlier = 'then' in reading ? pending.find(key, coalescingGroup) : undefined;

  const answer = (found: Found = NOTHING) => {
    const entry = found.entries.find((each) => fits(each, request, attempt));
    const lookup = { cache, key, found, entry, skippedStore };
    const usability = entry && usabilityOf(entry, directives);
    const refreshes = usability === 'stale-while-revalidate' && attempt.call.settings.pool !== undefined;
    if (entry && (usability === 'fresh' || usability === 'stale' || refreshes)) {
      attempt.scope.throwIfOver();
      if (refreshes) refreshInBackground(lookup, request, attempt, next);
      return serve(entry, usability === 'fresh' ? 'hit' : 'stale', request, attempt);
    }
    if (isOffline) return serve(NOT_CACHED, 'miss', request, attempt);

    // A call with `no-cache` needs a new response, so it is not coalesced with a request that was sent earlier.
    const skipsCoalescing = hasDirective(directives, 'no-cache') || (!entry && unstorable.has(key));
    const variant = entry?.variant ?? '';
    const leader = skipsCoalescing ? undefined : (pending.find(key, coalescingGroup + variant) ?? earlier);
    if (!leader) return new Fill(lookup, request, attempt, skipsCoalescing ? undefined : variant).run(next);
    // If even a new entry needs revalidation for each call, the leader's response would be of no use.
    return entry && usabilityAsNew(entry, directives) === 'unusable'
      ? new Fill(lookup, request, attempt, undefined).run(next)
      : coalesce(leader, lookup, request, attempt, next);
  };
  return 'then' in reading ? whileReading(reading, attempt).then(answer) : answer(reading);
}

/** Answers a GET from the cache or fills the cache, and drops the entries that an unsafe method may have changed. */
export function cacheStage(state: CacheState): Stage {
  return (request, attempt, next) => {
    if (usesCache(request)) return lookUpOrFill(state, request, attempt, next);
    return SAFE_METHODS.includes(request.method)
      ? next(request, attempt)
      : sendAndInvalidate(state, request, attempt, next);
  };
}
