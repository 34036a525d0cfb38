import type { CacheKey } from '../entries/keys.js';

const SLOTS = 2 ** 13;
/** Another replica may store an entry at any time, so a store is read again after this long. */
const MAX_TIME_UNREAD = 1000;

/**
 * Remembers the resources whose answers cannot be stored, so that their calls wait neither for each other nor for a
 * store. It is a table of fixed size, in which a resource takes the place of any other with the same slot.
 */
export class UnstorableResources {
  readonly #fingerprints = new Int32Array(SLOTS);
  /** Until when some partition has an entry. For a resource that cannot be stored, the time of that news, negated. */
  readonly #times = new Float64Array(SLOTS);

  has(key: CacheKey): boolean {
    return this.#timeOf(key) < 0;
  }

  /** True if it is not worth looking for the resource in a store. */
  hasLately(key: CacheKey): boolean {
    const time = this.#timeOf(key);
    return time < 0 && Date.now() + time < MAX_TIME_UNREAD;
  }

  /** Does nothing while there is an entry, as the answers for other credentials can be stored. */
  add({ fingerprint }: CacheKey, hasReplacedEntry: boolean): void {
    const [slot, now] = [this.#claim(fingerprint), Date.now()];
    if (hasReplacedEntry || (this.#times[slot] as number) < now) this.#times[slot] = -Math.max(now, 1);
  }

  /** Notes an answer that can be stored for so long. */
  delete({ fingerprint }: CacheKey, timeToKeep: number): void {
    const slot = this.#claim(fingerprint);
    this.#times[slot] = Math.max(this.#times[slot] as number, Date.now() + timeToKeep);
  }

  #timeOf({ fingerprint }: CacheKey): number {
    const slot = (fingerprint >>> 0) % SLOTS;
    return this.#fingerprints[slot] === fingerprint ? (this.#times[slot] as number) : 0;
  }

  #claim(fingerprint: number): number {
    const slot = (fingerprint >>> 0) % SLOTS;
    if (this.#fingerprints[slot] !== fingerprint) this.#times[slot] = 0;
    this.#fingerprints[slot] = fingerprint;
    return slot;
  }
}
