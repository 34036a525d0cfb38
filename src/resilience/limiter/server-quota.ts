import type { Quota } from '../../response/head/rate-limit.js';
import { MAX_DELAY } from '../../util/values.js';

/** In the slow start after a pause, the allowed requests double at this interval even if no response arrives. */
const DOUBLING_TIME = 250;

/** The quota that the server's responses have stated for one key. */
export class ServerQuota {
  pausedUntil = 0;
  #remaining = Infinity;
  #resetAt = 0;
  /** The sequence number of the request whose response set `#remaining`. Responses can arrive out of order. */
  #latestSequence = 0;
  /** The most requests that may be unanswered at once. A pause resets the limit to 1, and each response adds 1. */
  #slowStartLimit = Infinity;

  update(quota: Quota | undefined, sequence: number, now: number, maxPause: number): void {
    const stated = Math.min(quota?.resetIn ?? Number.NaN, maxPause);
    // A wait too long for a timer is taken as a server's mistake, and is ignored.
    const resetIn = stated <= MAX_DELAY ? stated : undefined;
    if (quota?.remaining === 0) {
      this.pausedUntil = Math.max(this.pausedUntil, now + (resetIn ?? 0));
      this.#slowStartLimit = 1;
      this.#remaining = Infinity;
    } else if (now >= this.pausedUntil) {
      this.#slowStartLimit++;
      if (!quota || resetIn === undefined || sequence <= this.#latestSequence) return;
      this.#latestSequence = sequence;
      this.#remaining = quota.remaining;
      this.#resetAt = now + resetIn;
    }
  }

  /** When the next request may start, unless a response changes the quota first. */
  nextStart(unanswered: number, now: number): number {
    const doublings =
      unanswered < this.#slowStartLimit ? 0 : Math.floor(Math.log2(unanswered / this.#slowStartLimit)) + 1;
    const slowStartAt = this.pausedUntil + doublings * DOUBLING_TIME;
    return Math.max(now, slowStartAt, unanswered < this.#remaining ? 0 : this.#resetAt);
  }
}
