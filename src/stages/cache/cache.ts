import { type Entry, variantOf } from '../../cache/entry.js';
import { directivesOf, hasDirective, usabilityOf } from '../../cache/freshness.js';
import type { CacheState } from '../../cache/http-cache.js';
import { keyOf, resourceOf } from '../../cache/keys.js';
import type { Call, Next, Stage } from '../../call/call.js';
import { publishCacheError } from '../../call/diagnostics.js';
import { run } from '../../call/run.js';
import { DEFAULT_TOTAL_TIMEOUT } from '../../call/settings.js';
import { load } from '../../load.js';
import { getHeader } from '../../request/headers.js';
import { type HttpRequest, urlOf } from '../../request/http-request.js';
import { pathOf, tryParseUrl } from '../../request/url.js';
import { ignore } from '../../values.js';
import { deadline } from '../deadline.js';
import { Fill, type Lookup } from './fill.js';
import { serve } from './serve.js';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH'];
/** With these the caller asks the server something that an entry does not answer. */
const OWN_CONDITION = /^(?:range$|if-(?:none-match|match|modified-since|unmodified-since|range)$)/;

const NOT_CACHED: Entry = {
  status: 504,
  statusText: 'Gateway Timeout',
  headers: [],
  body: undefined,
  receivedAt: Infinity,
  variant: '',
};

function usesCache({ method, body, headers }: HttpRequest): boolean {
  if (method !== 'GET' || body || getHeader(headers, 'accept') === 'text/event-stream') return false;
  return !headers.some((name, index) => index % 2 === 0 && OWN_CONDITION.test(name));
}

function fits(entry: Entry, request: HttpRequest, call: Call): boolean {
  const hasAllThatIsNeeded = entry.body !== undefined || call.settings.redirects !== 'manual';
  return (
    hasAllThatIsNeeded &&
    (entry.variant === '' || entry.variant === variantOf(entry.headers, request.headers))
  );
}

/** RFC 9111 section 4.4. A request that fails may have arrived too. */
const invalidating: Stage = async (request, call, scope, next) => {
  const { storage, pending } = call.settings.cache as CacheState;
  const url = urlOf(request);
  const urls = [url];
  try {
    const response = await next(request, call, scope);
    for (const name of ['location', 'content-location']) {
      const named = tryParseUrl(response.header(name) ?? '', url);
      if (named?.origin === request.origin) urls.push(named.origin + pathOf(named));
    }
    if (response.status >= 400) urls.length = 0;
    return response;
  } finally {
    const resources = [...new Set(urls.map((each) => resourceOf(each, request)))];
    for (const resource of resources) pending.invalidate(resource);
    await Promise.all(
      resources.map((resource) => storage.invalidate(resource, (error) => publishCacheError(call, error))),
    );
  }
};

/** A call of its own on the pool, whose `close()` then waits for it. Nothing of the caller's hears of it. */
function refreshInBackground(lookup: Lookup, request: HttpRequest, call: Call, next: Next): void {
  const { settings } = call;
  const { pending, maxEntrySize } = settings.cache as CacheState;
  const sharedAs = lookup.key.hash + lookup.entry?.variant;
  if (pending.find(lookup.key.resource, sharedAs)) return;
  const { total = Infinity } = settings.timeouts;
  const own = {
    ...settings,
    signals: [],
    timeouts: { ...settings.timeouts, total: total === Infinity ? DEFAULT_TOTAL_TIMEOUT : total },
    acceptStatus: () => true,
    maxResponseSize: maxEntrySize,
    onUploadProgress: undefined,
    onDownloadProgress: undefined,
  };
  const fill: Next = (sent, refresh, scope) => new Fill(lookup, sent, refresh, sharedAs).run(scope, next);
  const build = () => call.wrap({ ...request, onResponseHead: undefined });
  run((...values) => deadline(...values, fill), own, build, 'buffered').catch(ignore);
}

const lookingUp: Stage = async (request, call, scope, next) => {
  const directives = directivesOf(request.headers);
  if (hasDirective(directives, 'no-store')) return next(request, call, scope);
  // Now, so that a module that is missing fails the call, and not a socket's callback.
  load.cachePolicy();
  const { storage, pending, partition } = call.settings.cache as CacheState;
  const key = keyOf(request, call.settings, partition && call.keyOf(request, partition, 'partition()'));
  // One that ends while a store is being read would else be missed in both places.
  let underWay = pending.find(key.resource, key.hash);
  const reading = storage.get(key, (error) => publishCacheError(call, error));
  const found = 'then' in reading ? await scope.race(reading) : reading;

  let entry = found.entries.find((each) => fits(each, request, call));
  const usability = entry && usabilityOf(entry, directives);
  const refreshes = usability === 'stale-while-revalidate' && call.settings.pool !== undefined;
  if (entry && (usability === 'fresh' || usability === 'stale' || refreshes)) {
    scope.throwIfOver();
    if (refreshes) refreshInBackground({ key, found, entry }, request, call, next);
    return serve(entry, usability === 'fresh' ? 'hit' : 'stale', request, call, scope);
  }
  if (hasDirective(directives, 'only-if-cached')) return serve(NOT_CACHED, 'miss', request, call, scope);

  // Who asks for a new answer does not take one that was asked for earlier.
  let sharedAs = hasDirective(directives, 'no-cache') ? undefined : key.hash + (entry?.variant ?? '');
  while (sharedAs !== undefined) {
    underWay = pending.find(key.resource, sharedAs) ?? underWay;
    if (!underWay) break;
    const shared = await scope.race(underWay);
    underWay = undefined;
    if (shared === 'abandoned') continue;
    if (shared === 'unshared') sharedAs = undefined;
    else if (fits(shared, request, call)) {
      const use = usabilityOf(shared, directives);
      if (use !== 'unusable') return serve(shared, use === 'fresh' ? 'hit' : 'stale', request, call, scope);
      [entry, sharedAs] = [shared, undefined];
    } else {
      const ownVariant = key.hash + variantOf(shared.headers, request.headers);
      sharedAs = ownVariant === sharedAs ? undefined : ownVariant;
    }
  }
  return new Fill({ key, found, entry }, request, call, sharedAs).run(scope, next);
};

/** Answers a GET from the cache or fills it, and drops what an unsafe method may have changed. */
export const cache: Stage = (request, call, scope, next) => {
  if (usesCache(request)) return lookingUp(request, call, scope, next);
  return SAFE_METHODS.includes(request.method)
    ? next(request, call, scope)
    : invalidating(request, call, scope, next);
};
