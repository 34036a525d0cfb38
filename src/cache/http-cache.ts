import type { Stage } from '../call/attempt.js';
import { requireOptions } from '../results/invalid-options.js';
import { STATE } from '../util/builds.js';
import type { HttpCacheOptions } from './options.js';
import { CACHE_RULES } from './options.js';
import type { CacheState } from './stage/lookup.js';
import { PendingRequests } from './stage/pending.js';
import { cacheStage } from './stage/stage.js';
import { UnstorableResources } from './stage/unstorable-resources.js';
import { MemoryStorage } from './storage/memory-storage.js';
import { SharedStorage } from './storage/shared-storage.js';

const MIB = 1024 * 1024;

/**
 * An HTTP cache for GET requests, which follows RFC 9111. Requests with different credentials never share an entry.
 * Make one, and pass it to `cache()`.
 */
export class HttpCache {
  readonly #state: CacheState;

  /** Throws an `InvalidRequestError` that lists every wrong option. */
  constructor(options: HttpCacheOptions = {}) {
    const {
      maxSize = 64 * MIB,
      maxEntrySize = 5 * MIB,
      store,
      partition,
      lifetime,
    } = requireOptions('HttpCache', options, CACHE_RULES);
    this.#state = {
      partition,
      lifetime,
      maxEntrySize: store ? maxEntrySize : Math.min(maxEntrySize, maxSize),
      storage: store ? new SharedStorage(store) : new MemoryStorage(maxSize),
      pending: new PendingRequests(),
      unstorable: new UnstorableResources(),
    };
  }

  /** Forgets all entries. With a `store` it calls that store's `clear()`, and rejects if that fails. */
  async clear(): Promise<void> {
    this.#state.pending.invalidateAll();
    await this.#state.storage.clear();
  }

  /** @internal */
  [STATE](): { cache: Stage } {
    return { cache: cacheStage(this.#state) };
  }
}
