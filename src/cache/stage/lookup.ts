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

/** The result of looking up a request. `entry` is the variant that matches the request. */
export interface Lookup {
  readonly cache: CacheState;
  readonly key: CacheKey;
  readonly found: Found;
  readonly entry: Entry | undefined;
  /** True if the store was not read, because the resource was recently found unstorable. */
  readonly skippedStore: boolean;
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
  // A redirect's entry may lack a body, and then serves only a caller that follows redirects.
  const hasAllThatIsNeeded = entry.body !== undefined || maxRedirects !== undefined;
  return (
    hasAllThatIsNeeded &&
    (entry.variant === '' || entry.variant === variantOf(entry.headers, request.headers))
  );
}
