import type { Entry } from './entry.js';
import type { CacheKey } from './keys.js';

export interface Found {
  /** One for each variant. */
  readonly entries: readonly Entry[];
  /** That of the resource in a shared store, when they were read. */
  readonly generation?: string | undefined;
}

export type OnStoreError = (error: unknown) => void;

/** Where entries are kept. Only `clear()` can reject; any other failure goes to `onError`. */
export interface Storage {
  get(key: CacheKey, onError: OnStoreError): Found | Promise<Found>;
  set(key: CacheKey, entry: Entry, found: Found, onError: OnStoreError): Promise<unknown> | undefined;
  delete(key: CacheKey, onError: OnStoreError): Promise<unknown> | undefined;
  /** Drops the entries of all partitions. */
  invalidate(resource: string, onError: OnStoreError): Promise<unknown> | undefined;
  clear(): Promise<unknown> | undefined;
}
