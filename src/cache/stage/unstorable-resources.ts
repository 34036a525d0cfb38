import type { CacheKey } from '../entries/keys.js';

const SLOTS = 2 ** 13;
/** Another replica may store an entry at any time, so a store is read again after this long. */
const MAX_TIME_UNREAD = 1000;

/**
 * Remembers the resources whose responses cannot be stored, so that their calls skip coalescing and store reads. The
 * table has a fixed size, and a resource evicts any other resource in its slot. A time of 0 means none.
 */
export class UnstorableResources {
  readonly #fingerprints = new Int32Array(SLOTS);
  readonly #unstorableAt = new Float64Array(SLOTS);
  /** The time until which some partition of the resource has an entry. */
  readonly #storedUntil = new Float64Array(SLOTS);

  has(key: CacheKey): boolean {
    return this.#markedAt(key) > 0;
  }

  hasRecent(key: CacheKey): boolean {
    const markedAt = this.#markedAt(key);
    return markedAt > 0 && Date.now() - markedAt < MAX_TIME_UNREAD;
  }

  /** Does nothing while another partition has an entry, because responses for other credentials can be stored. */
  markUnstorable({ fingerprint }: CacheKey, hasReplacedEntry: boolean): void {
    const [slot, now] = [this.#claim(fingerprint), Date.now()];
    if (hasReplacedEntry || (this.#storedUntil[slot] as number) < now) this.#set(slot, Math.max(now, 1), 0);
  }

  markStorable({ fingerprint }: CacheKey, timeToKeep: number): void {
    const slot = this.#claim(fingerprint);
    this.#set(slot, 0, Math.max(this.#storedUntil[slot] as number, Date.now() + timeToKeep));
  }

  #markedAt({ fingerprint }: CacheKey): number {
    const slot = (fingerprint >>> 0) % SLOTS;
    return this.#fingerprints[slot] === fingerprint ? (this.#unstorableAt[slot] as number) : 0;
  }

  #claim(fingerprint: number): number {
    const slot = (fingerprint >>> 0) % SLOTS;
    if (this.#fingerprints[slot] !== fingerprint) this.#set(slot, 0, 0);
    this.#fingerprints[slot] = fingerprint;
    return slot;
  }

  #set(slot: number, unstorableAt: number, storedUntil: number): void {
    this.#unstorableAt[slot] = unstorableAt;
    this.#storedUntil[slot] = storedUntil;
  }
}
