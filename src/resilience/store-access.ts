import { Countdown } from '../runtime/countdown.js';
import { steadyNow } from '../runtime/timers.js';

/** How long a store may take over one command. */
export const MAX_STORE_WAIT = 250;
const COOLDOWN = 1000;

/** Keeps a user's store, which may fail or stall, from failing or stalling calls. */
export class StoreAccess {
  /** The number of attempts that have timed out and are still unanswered. */
  overdue = 0;
  #failedAt = -Infinity;
  #state: 'healthy' | 'failed' | 'probing' = 'healthy';
  /** Consecutive timeouts of probes. The store's client still holds their commands, so each extends the cooldown. */
  #stalls = 0;

  get isCoolingDown(): boolean {
    return steadyNow() < this.#failedAt + COOLDOWN * Math.max(this.#stalls, 1);
  }

  /** After a cooldown, a single probe at a time tests whether the store has recovered. */
  get isAvailable(): boolean {
    return this.#state === 'healthy' || (this.#state === 'failed' && !this.isCoolingDown);
  }

  /** True if the store is unavailable because of a timeout rather than an error. */
  get isStalled(): boolean {
    return this.#stalls > 0 && !this.isAvailable;
  }

  /** Returns `undefined` if the work fails or times out. `extraTime` allows for a store's intentional delay. */
  async attempt<Value>(
    work: () => Value | PromiseLike<Value>,
    onError: (error: unknown) => void,
    extraTime = 0,
  ): Promise<Value | undefined> {
    const isProbe = this.#state === 'failed';
    if (isProbe) this.#state = 'probing';
    let isLate = false;
    let countdown: Countdown | undefined;
    try {
      const value = await new Promise<Value>((resolve, reject) => {
        countdown = new Countdown(MAX_STORE_WAIT + extraTime, () => {
          isLate = true;
          this.overdue++;
          if (isProbe || this.#stalls === 0) this.#stalls++;
          reject(new Error(`The store gave no answer in ${MAX_STORE_WAIT + extraTime} ms`));
        });
        countdown.run();
        const settling =
          <Result>(settle: (result: Result) => void) =>
          (result: Result) => {
            if (isLate) this.overdue--;
            this.#stalls = Math.min(this.#stalls, isLate ? 1 : 0);
            settle(result);
          };
        Promise.resolve(work()).then(settling(resolve), settling(reject));
      });
      if (isProbe) this.#state = 'healthy';
      return value;
    } catch (error) {
      [this.#state, this.#failedAt] = ['failed', steadyNow()];
      onError(error);
      return undefined;
    } finally {
      countdown?.stop();
    }
  }
}
