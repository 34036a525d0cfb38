import type { Entry } from '../entries/entry.js';
import type { CacheKey } from '../entries/keys.js';

export interface Found {
  /** The entries of the key, one for each variant. */
  readonly entries: readonly Entry[];
  /** The resource's generation in a shared store at the time of the read. */
  readonly generation?: string | undefined;
  /** The mark of the last write in a shared store, if no generation had followed it. */
  readonly mark?: string | undefined;
}

export const NOTHING: Found = { entries: [] };

export type OnStoreError = (error: unknown) => void;

/** Where entries are kept. Only `clear()` can reject; any other failure goes to `onError`. */
export interface Storage {
  /** True if a read costs enough to be worth avoiding. */
  readonly isRemote: boolean;
  get(key: CacheKey, onError: OnStoreError): Found | Promise<Found>;
  /** `before` is the lookup's result from before the request. Resolves to the generation of the stored entry. */
  set(
    key: CacheKey,
    entry: Entry,
    before: Found,
    onError: OnStoreError,
  ): Promise<string | undefined> | undefined;
  delete(key: CacheKey, onError: OnStoreError): Promise<unknown> | undefined;
  /** Drops the entries of all partitions. */
  invalidate(resource: string, onError: OnStoreError): Promise<unknown> | undefined;
  clear(): Promise<unknown> | undefined;
}
