import { type Entry, isSuperseded, withVariant } from '../entries/entry.js';
import { timeToKeep, usefulLife } from '../entries/freshness.js';
import { type CacheKey, sha256 } from '../entries/keys.js';
import { generationKey, isMark, isReusable, MARK_LIFE, markKey, newGeneration } from './generations.js';
import { Invalidations } from './invalidations.js';
import { type Found, NOTHING, type OnStoreError, type Storage } from './storage.js';
import { type CacheStore, StoreClient } from './store-client.js';
import { Decoder, encode } from './stored-format.js';

const entriesKey = ({ hash }: CacheKey) => `reqwright:entries:${hash}`;

/** Entries in a user's store. `generations.ts` says how a write reaches all partitions and all replicas. */
export class SharedStorage implements Storage {
  readonly isRemote = true;
  readonly #client: StoreClient;
  readonly #decoder = new Decoder();
  readonly #invalidations: Invalidations;
  /** The latest unfinished read for each key hash. */
  readonly #reads = new Map<string, { hasBegun: boolean; readonly found: Promise<Found> }>();

  constructor(store: CacheStore) {
    this.#client = new StoreClient(store);
    this.#invalidations = new Invalidations(this.#client);
  }

  /** Coalesces reads. A read in flight may have missed a write, so later calls share the next read instead. */
  get(key: CacheKey, onError: OnStoreError): Found | Promise<Found> {
    this.#client.noteUse();
    this.#invalidations.keepRetrying();
    const latest = this.#reads.get(key.hash);
    if (latest && !latest.hasBegun) return latest.found;
    if (!latest && !this.#client.can('get')) return NOTHING;
    const begin = async () => {
      read.hasBegun = true;
      const id = sha256(key.resource);
      let found = (await this.#read(id, key, onError)) ?? NOTHING;
      if (isMark(found.generation)) {
        const [mark] = (await this.#client.get([markKey(id)], onError)) ?? [];
        found = { ...found, mark: typeof mark === 'string' ? mark : undefined };
      }
      if (this.#reads.get(key.hash) === read) this.#reads.delete(key.hash);
      return found;
    };
    const read = { hasBegun: false, found: Promise.resolve(latest?.found).then(begin) };
    this.#reads.set(key.hash, read);
    return read.found;
  }

  set(
    key: CacheKey,
    entry: Entry,
    before: Found,
    onError: OnStoreError,
  ): Promise<string | undefined> | undefined {
    return this.#client.can('set') ? this.#write(key, entry, before, onError) : undefined;
  }

  delete(key: CacheKey, onError: OnStoreError): Promise<unknown> {
    return this.#client.delete(entriesKey(key), onError);
  }

  invalidate(resource: string, onError: OnStoreError): Promise<unknown> {
    return this.#invalidations.add(sha256(resource), onError);
  }

  clear(): Promise<void> {
    return this.#client.clear();
  }

  /** Returns `undefined` if the store cannot be read, or has not yet confirmed an invalidation of the resource. */
  async #read(id: string, key: CacheKey, onError: OnStoreError): Promise<Found | undefined> {
    const outdatedUntil = this.#invalidations.outdatedUntil(id);
    const values =
      outdatedUntil < Infinity && (await this.#client.get([generationKey(id), entriesKey(key)], onError));
    if (!values) return undefined;
    const [generation, value] = values;
    if (typeof generation !== 'string') return NOTHING;
    const entries = this.#decoder
      .decode(key, generation, value)
      .filter(({ requestedAt }) => requestedAt >= outdatedUntil);
    return { generation, entries };
  }

  async #write(
    key: CacheKey,
    entry: Entry,
    before: Found,
    onError: OnStoreError,
  ): Promise<string | undefined> {
    const [id, client] = [sha256(key.resource), this.#client];
    const current = await this.#read(id, key, onError);
    if (!current || isSuperseded(entry, current.entries)) return undefined;
    // Another reader may have set a missing generation meanwhile. Any other change of generation means a write.
    const hadGeneration = before.generation !== undefined && !isMark(before.generation);
    if (current.generation !== before.generation && (hadGeneration || isMark(current.generation)))
      return undefined;

    const entries = withVariant(current.entries, entry);
    const ttl = Math.ceil(Math.max(...entries.map(timeToKeep), 1));
    let { generation } = current;
    if (!isReusable(generation, key, usefulLife(entry))) {
      const created = newGeneration(key, usefulLife(entry), ttl);
      generation = created.generation;
      if (!(await client.set(generationKey(id), generation, created.life, onError))) return undefined;
    }
    if (generation !== before.generation) {
      const marks = await client.get([markKey(id)], onError);
      const isUnchanged = marks && (marks[0] === undefined || marks[0] === before.mark);
      if (!isUnchanged || Date.now() - entry.requestedAt >= MARK_LIFE) return undefined;
    }
    await client.set(entriesKey(key), encode(key, generation, entries), ttl, onError);
    return generation;
  }
}
