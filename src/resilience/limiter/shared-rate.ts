import { steadyNow } from '../../timers.js';
import { isObject } from '../../values.js';

/** A limiter of rate-limiter-flexible, or anything of its shape. Its own `points` and `duration` are the shared rate. */
export interface LimiterStore {
  /** Takes a point. It rejects with `{ msBeforeNext }` if there is none, and with an error if it is broken. */
  consume(key: string, points: number): PromiseLike<unknown>;
}

const MAX_WAIT = 250;
const REST_AFTER_FAILURE = 1000;

/** Asks a store for permits, and leaves it alone for a while once it has failed or stalled. */
export class SharedRate {
  #restsUntil = 0;

  constructor(private readonly store: LimiterStore) {}

  isInUse(now: number): boolean {
    return now >= this.#restsUntil;
  }

  /** Gives the milliseconds until it is worth asking again, or 0 if the request may start. It never rejects. */
  async ask(key: string, onError: (error: unknown) => void): Promise<number> {
    let timer: NodeJS.Timeout | undefined;
    try {
      await new Promise((resolve, reject) => {
        timer = setTimeout(() => reject(new Error(`The store gave no answer in ${MAX_WAIT} ms`)), MAX_WAIT);
        this.store.consume(key, 1).then(resolve, reject);
      });
    } catch (refusal) {
      if (isObject(refusal) && Number.isFinite(refusal.msBeforeNext))
        return Math.max(refusal.msBeforeNext as number, 1);
      this.#restsUntil = steadyNow() + REST_AFTER_FAILURE;
      onError(refusal);
    } finally {
      clearTimeout(timer);
    }
    return 0;
  }
}
