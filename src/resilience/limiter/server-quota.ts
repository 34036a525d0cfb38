import type { Quota } from '../../response/head/rate-limit.js';
import { MAX_DELAY } from '../../util/values.js';

/** After a pause, the requests that may go out double this often even if none is answered. */
const DOUBLING_TIME = 250;

/** What the server's answers allow for one key. */
export class ServerQuota {
  pausedUntil = 0;
  #remaining = Infinity;
  #resetAt = 0;
  /** The number of the request whose answer `#remaining` is from. Answers do not come in order. */
  #latest = 0;
  /** How many may be unanswered at once. It is 1 after a pause, and grows with each answer. */
  #release = Infinity;

  /** Takes in the answer to the request of that number. */
  update(quota: Quota | undefined, number: number, now: number, maxPause: number): void {
    const stated = Math.min(quota?.resetIn ?? Number.NaN, maxPause);
    // A wait that no timer can hold is a mistake, and is not obeyed.
    const resetIn = stated <= MAX_DELAY ? stated : undefined;
    if (quota?.remaining === 0) {
      this.pausedUntil = Math.max(this.pausedUntil, now + (resetIn ?? 0));
      this.#release = 1;
      this.#remaining = Infinity;
    } else if (now >= this.pausedUntil) {
      this.#release++;
      if (!quota || resetIn === undefined || number <= this.#latest) return;
      this.#latest = number;
      this.#remaining = quota.remaining;
      this.#resetAt = now + resetIn;
    }
  }

  /** When another request may start, unless an answer comes first. */
  nextStart(unanswered: number, now: number): number {
    const doublings = unanswered < this.#release ? 0 : Math.floor(Math.log2(unanswered / this.#release)) + 1;
    const releasedAt = this.pausedUntil + doublings * DOUBLING_TIME;
    return Math.max(now, releasedAt, unanswered < this.#remaining ? 0 : this.#resetAt);
  }
}
