// Applies the freshness rules of RFC 9111 through http-cache-semantics.

import { getHeader, type HeaderList } from '../../request/headers.js';
import { type RawHeaders, rawHeader } from '../../response/head/raw-headers.js';
import { lazily } from '../../runtime/load.js';
import modules, { type CachePolicy } from './cache-policy.cjs';
import { type Entry, variedNames } from './entry.js';

export const loadCachePolicy = lazily(modules).cachePolicy;

/** How an entry may serve a request: as it is, while it is refreshed, or only once the server has confirmed it. */
export type Usability = 'fresh' | 'stale' | 'stale-while-revalidate' | 'unusable';

/** A request's `Cache-Control`, in lower case. */
export type Directives = string | undefined;

/** How long a stale entry is worth keeping for its validator. */
const KEPT_FOR_VALIDATION = 24 * 3600 * 1000;

const STORABLE_STATUSES = new Set([200, 203, 204, 300, 301, 302, 303, 307, 308, 404, 405, 410, 414, 501]);
const BEARS_ON_FRESHNESS = new Set(['age', 'cache-control', 'date', 'expires', 'last-modified', 'pragma']);
const NO_STORE = /(?:^|,)\s*no-store\s*(?:[,=]|$)/;
const MAY_GIVE_FRESHNESS = /(?:max-age|stale-[a-z-]+)\s*=(?!0+(?:$|[\s,]))|immutable/;

/** http-cache-semantics is case-sensitive, and splits directives at a comma even within quotes. */
const normalized = (directives: string | undefined) =>
  directives?.toLowerCase().replace(/"[^"]*[,=][^"]*"/g, '"fields"');

/** A cheap check that rejects most unstorable responses before the full rules run. */
export function mayBeStorable(status: number, headers: RawHeaders, hasOwnLifetime: boolean): boolean {
  if (!STORABLE_STATUSES.has(status)) return false;
  const directives = normalized(rawHeader(headers, 'cache-control')) ?? '';
  if (NO_STORE.test(directives)) return false;
  if (hasOwnLifetime || MAY_GIVE_FRESHNESS.test(directives)) return true;
  // Frameworks forbid caching with an `Expires` of 0 or -1.
  return Boolean(
    rawHeader(headers, 'etag') ??
      rawHeader(headers, 'last-modified') ??
      rawHeader(headers, 'expires')?.includes(':'),
  );
}

export function directivesOf(headers: HeaderList): Directives {
  const given = getHeader(headers, 'cache-control')?.toLowerCase();
  return given ?? (/no-cache/i.test(getHeader(headers, 'pragma') ?? '') ? 'no-cache' : undefined);
}

export function hasDirective(directives: Directives, name: string): boolean {
  return directives?.split(',').some((each) => each.split('=', 1)[0]?.trim() === name) ?? false;
}

interface Rules {
  readonly policy: CachePolicy;
  readonly mayBeStale: boolean;
  /** Both times are in seconds. */
  readonly lifetime: number;
  readonly staleIfError: number;
}

const rulesByEntry = new WeakMap<Entry, Rules>();

const staleIfErrorIn = (directives: Directives) =>
  Number(/\bstale-if-error="?(\d+)/.exec(directives ?? '')?.[1] ?? 0);

function readRules({ status, headers: list, requestedAt, lifetime }: Entry): Rules {
  const headers: Record<string, string> = Object.create(null);
  for (let index = 0; index < list.length; index += 2) {
    const [name, value] = [list[index] as string, list[index + 1] as string];
    // `Vary` is omitted because variants are matched by hash, so that no request header has to be stored.
    if (BEARS_ON_FRESHNESS.has(name)) headers[name] = name in headers ? `${headers[name]}, ${value}` : value;
  }
  const directives = normalized(headers['cache-control']);
  // The library applies `must-revalidate` to fresh entries too, against RFC 9111 section 5.2.2.2.
  if (directives) headers['cache-control'] = directives.replaceAll('must-revalidate', '');
  // RFC 9111 section 5.3: an invalid `Expires` means expired, but Date.parse would accept a value such as "2050".
  if (headers.expires && !/\d\d:\d\d:\d\d (?:GMT|\d{4})$/i.test(headers.expires)) headers.expires = 'expired';
  // RFC 9111 section 5.1: only the first `Age` counts, if it is a number. A negative age would extend the lifetime.
  headers.age = /^\d+(?=$|[\s,;.])/.exec(headers.age ?? '')?.[0] ?? '0';
  // Without `public`, the library does not store a temporary redirect.
  if (lifetime !== undefined) headers['cache-control'] = `${headers['cache-control'] ?? ''},public`;

  const Policy = loadCachePolicy();
  const policy = new Policy({ headers: {} }, { status, headers }, { shared: false });
  // The library takes no response time. Setting the time by serialising and reviving a policy costs twice as much.
  policy._responseTime = requestedAt;
  // The user's lifetime counts from the request, whatever the response's `Age`.
  if (lifetime !== undefined) policy.maxAge = () => Number(headers.age) + lifetime / 1000;
  const mayBeStale = !hasDirective(directives, 'must-revalidate') && !hasDirective(directives, 'no-cache');
  return { policy, mayBeStale, lifetime: policy.maxAge(), staleIfError: staleIfErrorIn(directives) };
}

function rulesOf(entry: Entry): Rules {
  let rules = rulesByEntry.get(entry);
  if (!rules) {
    rules = readRules(entry);
    rulesByEntry.set(entry, rules);
  }
  return rules;
}

/** The entry's age in whole seconds. */
export function ageOf(entry: Entry): number {
  return Math.max(Math.floor(rulesOf(entry).policy.age()), 0);
}

/** The conditional headers that revalidate an entry. */
export function conditionsOf({ headers }: Entry): string[] {
  const [etag, lastModified] = [getHeader(headers, 'etag'), getHeader(headers, 'last-modified')];
  return [
    ...(etag ? ['if-none-match', etag] : []),
    ...(lastModified ? ['if-modified-since', lastModified] : []),
  ];
}

const asNew = (entry: Entry): Entry => ({ ...entry, requestedAt: Date.now() });

/** True if the entry may be stored and is worth keeping, or would be had the response come without delay. */
export function isStorable(entry: Entry): boolean {
  if (!rulesOf(entry).policy.storable() || variedNames(entry.headers).includes('*')) return false;
  return timeToKeep(entry) > 0 || timeToKeep(asNew(entry)) > 0;
}

/** The milliseconds for which the entry may still be served, fresh or stale. */
export function usefulLife(entry: Entry): number {
  return rulesOf(entry).policy.timeToLive();
}

/** The milliseconds for which the entry can still be served or revalidated. */
export function timeToKeep(entry: Entry): number {
  return usefulLife(entry) + (conditionsOf(entry).length > 0 ? KEPT_FOR_VALIDATION : 0);
}

export function usabilityOf(entry: Entry, directives: Directives): Usability {
  const { policy, mayBeStale, lifetime } = rulesOf(entry);
  const isFresh = policy.age() < lifetime;
  if (isFresh && directives === undefined) return 'fresh';
  if (/(?:^|[\s,])max-age=0+(?:$|[\s,])/.test(directives ?? '')) return 'unusable';
  const { response, revalidation } = policy.evaluateRequest({ headers: { 'cache-control': directives } });
  if (!response || (!isFresh && !mayBeStale)) return 'unusable';
  return isFresh ? 'fresh' : revalidation ? 'stale-while-revalidate' : 'stale';
}

/** The usability that the entry would have if its response had just arrived, without delay. */
export function usabilityAsNew(entry: Entry, directives: Directives): Usability {
  if (usabilityOf(entry, directives) === 'fresh') return 'fresh';
  return usabilityOf(asNew(entry), directives);
}

/** True if `stale-if-error` in the response or the request allows serving the entry (RFC 5861 section 4). */
export function servesOnError(
  entry: Entry | undefined,
  request: { readonly headers: HeaderList },
): entry is Entry {
  if (!entry) return false;
  const { policy, mayBeStale, lifetime, staleIfError } = rulesOf(entry);
  const allowance = Math.max(staleIfError, staleIfErrorIn(directivesOf(request.headers)));
  return mayBeStale && allowance > 0 && policy.age() < lifetime + allowance;
}
