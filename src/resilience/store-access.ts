import { Countdown } from '../runtime/countdown.js';
import { steadyNow } from '../runtime/timers.js';

/** How long a store may take over one command. */
export const MAX_STORE_WAIT = 250;
const REST_AFTER_FAILURE = 1000;

/** Keeps a user's store, which may fail or stall, from failing or stalling calls. */
export class StoreAccess {
  /** The attempts that have run out of time and are still unanswered. */
  overdue = 0;
  #failedAt = -Infinity;
  #state: 'sound' | 'failed' | 'on trial' = 'sound';
  /** The trials in a row that the store has left unanswered. Its client still holds them, so each lengthens the rest. */
  #stalls = 0;

  /** True for a while after a failure, when the store is left alone. */
  get isResting(): boolean {
    return steadyNow() < this.#failedAt + REST_AFTER_FAILURE * Math.max(this.#stalls, 1);
  }

  /** After a rest, one attempt at a time tries whether the store is back. */
  get isAvailable(): boolean {
    return this.#state === 'sound' || (this.#state === 'failed' && !this.isResting);
  }

  /** True if the store is not available because it gives no answer, as opposed to an error. */
  get isStalled(): boolean {
    return this.#stalls > 0 && !this.isAvailable;
  }

  /** Gives `undefined` if the work fails or takes too long. `extraTime` is for work that is slow on purpose. */
  async attempt<Value>(
    work: () => Value | PromiseLike<Value>,
    onError: (error: unknown) => void,
    extraTime = 0,
  ): Promise<Value | undefined> {
    const isTrial = this.#state === 'failed';
    if (isTrial) this.#state = 'on trial';
    let isLate = false;
    let countdown: Countdown | undefined;
    try {
      const value = await new Promise<Value>((resolve, reject) => {
        countdown = new Countdown(MAX_STORE_WAIT + extraTime, () => {
          isLate = true;
          this.overdue++;
          if (isTrial || this.#stalls === 0) this.#stalls++;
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
      if (isTrial) this.#state = 'sound';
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
