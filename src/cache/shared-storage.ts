import { load } from '../load.js';
import { StoreAccess } from '../store-access.js';
import { type Entry, withVariant } from './entry.js';
import { timeToKeep } from './freshness.js';
import { type CacheKey, sha256 } from './keys.js';
import type { Found, OnStoreError, Storage } from './storage.js';
import { decode, encode } from './stored-format.js';

/** A Keyv instance, or anything of its shape. Values are plain JSON, and `ttl` is in milliseconds. */
export interface CacheStore {
  /** Gives what was set, or `undefined`. */
  get(key: string): unknown;
  /** Keeps a value, for `ttl` at most. */
  set(key: string, value: unknown, ttl: number): unknown;
  /** Forgets one value. */
  delete(key: string): unknown;
  /** Forgets all values. */
  clear(): unknown;
}

const MIN_GENERATION_LIFE = 24 * 3600 * 1000;

const entriesKey = ({ hash }: CacheKey) => `reqwright:entries:${hash}`;
const generationKey = (resource: string) => `reqwright:generation:${sha256(resource)}`;

/**
 * Entries in a user's store. A store cannot list the partitions of a URL, so each URL has a random generation, and
 * its entries hold only for as long as that stays.
 */
export class SharedStorage implements Storage {
  readonly #access = new StoreAccess();

  constructor(private readonly store: CacheStore) {}

  async get(key: CacheKey, onError: OnStoreError): Promise<Found> {
    const read = () =>
      Promise.all([generationKey(key.resource), entriesKey(key)].map(async (name) => this.store.get(name)));
    const [generation, value] =
      (!this.#access.isResting && (await this.#access.attempt(read, onError))) || [];
    return typeof generation === 'string'
      ? { generation, entries: decode(key, generation, value) }
      : { entries: [] };
  }

  set(key: CacheKey, entry: Entry, found: Found, onError: OnStoreError): Promise<unknown> | undefined {
    if (this.#access.isResting) return undefined;
    const entries = withVariant(found.entries, entry);
    const ttl = Math.ceil(Math.max(...entries.map(timeToKeep), 1));
    // One that was read before the request stays, so that an invalidation in between is not undone.
    const write = async () => {
      const generation = found.generation ?? (await this.#generationOf(key.resource, ttl));
      await this.store.set(entriesKey(key), encode(key, generation, entries), ttl);
    };
    return this.#access.attempt(write, onError);
  }

  delete(key: CacheKey, onError: OnStoreError): Promise<unknown> | undefined {
    return this.#remove(entriesKey(key), onError);
  }

  invalidate(resource: string, onError: OnStoreError): Promise<unknown> | undefined {
    return this.#remove(generationKey(resource), onError);
  }

  async clear(): Promise<void> {
    await this.store.clear();
  }

  /** Is tried even on a store that has just failed, but then not waited for. */
  #remove(name: string, onError: OnStoreError): Promise<unknown> | undefined {
    const { isResting } = this.#access;
    const removal = this.#access.attempt(() => this.store.delete(name), onError);
    return isResting ? undefined : removal;
  }

  async #generationOf(resource: string, ttl: number): Promise<string> {
    const name = generationKey(resource);
    const known = await this.store.get(name);
    if (typeof known === 'string') return known;
    const generation = load.crypto().randomUUID();
    await this.store.set(name, generation, Math.max(ttl, MIN_GENERATION_LIFE));
    return generation;
  }
}
