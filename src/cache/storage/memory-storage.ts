import { type Entry, isSuperseded, sizeOf, withVariant } from '../entries/entry.js';
import type { CacheKey } from '../entries/keys.js';
import { type Found, NOTHING, type Storage } from './storage.js';

interface Slot extends Found {
  readonly resource: string;
  readonly size: number;
}

/** An LRU store of entries in this process's memory, bounded in bytes. */
export class MemoryStorage implements Storage {
  readonly isRemote = false;
  /** The slots by key hash, least recently used first. */
  readonly #slots = new Map<string, Slot>();
  readonly #hashesByResource = new Map<string, Set<string>>();
  #size = 0;

  constructor(private readonly maxSize: number) {}

  get(key: CacheKey): Found {
    // This check avoids hashing the key of a URL that has no entries.
    if (!this.#hashesByResource.has(key.resource)) return NOTHING;
    const { hash } = key;
    const slot = this.#slots.get(hash);
    if (!slot) return NOTHING;
    this.#slots.delete(hash);
    this.#slots.set(hash, slot);
    return slot;
  }

  set(key: CacheKey, entry: Entry): undefined {
    const { hash, resource } = key;
    const earlier = this.get(key).entries;
    if (isSuperseded(entry, earlier)) return;
    const entries = withVariant(earlier, entry);
    const total = () => entries.reduce((sum, each) => sum + sizeOf(each), 2 * resource.length);
    while (entries.length > 0 && total() > this.maxSize) entries.pop();
    this.#delete(hash);
    if (entries.length === 0) return;

    const size = total();
    for (const oldest of this.#slots.keys()) {
      if (this.#size + size <= this.maxSize) break;
      this.#delete(oldest);
    }
    this.#slots.set(hash, { entries, resource, size });
    this.#hashesByResource.set(
      resource,
      (this.#hashesByResource.get(resource) ?? new Set<string>()).add(hash),
    );
    this.#size += size;
  }

  delete({ hash }: CacheKey): undefined {
    this.#delete(hash);
  }

  invalidate(resource: string): undefined {
    for (const hash of this.#hashesByResource.get(resource) ?? []) this.#delete(hash);
  }

  clear(): undefined {
    this.#slots.clear();
    this.#hashesByResource.clear();
    this.#size = 0;
  }

  #delete(hash: string): void {
    const slot = this.#slots.get(hash);
    if (!slot) return;
    this.#slots.delete(hash);
    this.#size -= slot.size;
    const hashes = this.#hashesByResource.get(slot.resource);
    hashes?.delete(hash);
    if (hashes?.size === 0) this.#hashesByResource.delete(slot.resource);
  }
}
