import type { Attempt } from '../../call/attempt.js';
import type { HttpRequest } from '../../request/http-request.js';
import { type Entry, variantOf } from '../entries/entry.js';
import { CacheKey } from '../entries/keys.js';
import type { HttpCacheOptions } from '../options.js';
import type { Found, Storage } from '../storage/storage.js';
import type { PendingRequests } from './pending.js';
import type { UnstorableResources } from './unstorable-resources.js';

/** All that the calls through one `HttpCache` share. */
export interface CacheState extends Pick<HttpCacheOptions, 'partition' | 'lifetime'> {
  readonly maxEntrySize: number;
  readonly storage: Storage;
  readonly pending: PendingRequests;
  readonly unstorable: UnstorableResources;
}

/** What the cache had for a request. `entry` is the variant that fits it. */
export interface Lookup {
  readonly cache: CacheState;
  readonly key: CacheKey;
  readonly found: Found;
  readonly entry: Entry | undefined;
  /** True if the store was not read, as the resource has lately been one that cannot be stored. */
  readonly isSkipped: boolean;
}

export function keyOf(
  { partition }: CacheState,
  request: HttpRequest,
  { call, credentials }: Attempt,
): CacheKey {
  const name = partition && call.nameBy(partition, request, 'partition()');
  return new CacheKey(request, credentials?.anonymous, call.settings, name);
}

export function fits(entry: Entry, request: HttpRequest, { maxRedirects }: Attempt): boolean {
  // The entry of a redirect may have no body, which only a caller that follows redirects can do without.
  const hasAllThatIsNeeded = entry.body !== undefined || maxRedirects !== undefined;
  return (
    hasAllThatIsNeeded &&
    (entry.variant === '' || entry.variant === variantOf(entry.headers, request.headers))
  );
}
