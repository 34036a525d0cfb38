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
/** What a write leaves in place of a generation, for long enough to stop the answers that it has overtaken. */
const CHANGED = 'changed:';
const CHANGE_LIFE = 60_000;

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
    const write = async () => {
      const generation = await this.#generationFor(key.resource, found.generation, ttl);
      if (generation) await this.store.set(entriesKey(key), encode(key, generation, entries), ttl);
    };
    return this.#access.attempt(write, onError);
  }

  delete(key: CacheKey, onError: OnStoreError): Promise<unknown> | undefined {
    return this.#remove(() => this.store.delete(entriesKey(key)), onError);
  }

  invalidate(resource: string, onError: OnStoreError): Promise<unknown> | undefined {
    const mark = CHANGED + load.crypto().randomUUID();
    return this.#remove(() => this.store.set(generationKey(resource), mark, CHANGE_LIFE), onError);
  }

  async clear(): Promise<void> {
    await this.store.clear();
  }

  /** Is tried even on a store that has just failed, but then not waited for. */
  #remove(work: () => unknown, onError: OnStoreError): Promise<unknown> | undefined {
    const { isResting } = this.#access;
    const removal = this.#access.attempt(work, onError);
    return isResting ? undefined : removal;
  }

  /** `undefined` if the resource has changed since `before` was read, ahead of the request. */
  async #generationFor(
    resource: string,
    before: string | undefined,
    ttl: number,
  ): Promise<string | undefined> {
    if (before && !before.startsWith(CHANGED)) return before;
    const name = generationKey(resource);
    const known = await this.store.get(name);
    if (typeof known === 'string' && known !== before) return known.startsWith(CHANGED) ? undefined : known;
    const generation = load.crypto().randomUUID();
    await this.store.set(name, generation, Math.max(ttl, MIN_GENERATION_LIFE));
    return generation;
  }
}
