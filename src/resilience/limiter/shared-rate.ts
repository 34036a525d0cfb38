import { StoreAccess } from '../../store-access.js';
import { isObject } from '../../values.js';

/** A limiter of rate-limiter-flexible, or anything of its shape. Its own `points` and `duration` are the shared rate. */
export interface LimiterStore {
  /** Takes a point. It rejects with `{ msBeforeNext }` if there is none, and with an error if it is broken. */
  consume(key: string, points: number): PromiseLike<unknown>;
}

/** Asks a store for permits, and leaves it alone for a while once it has failed or stalled. */
export class SharedRate {
  readonly #access = new StoreAccess();

  constructor(private readonly store: LimiterStore) {}

  get isInUse(): boolean {
    return !this.#access.isResting;
  }

  /** Gives the milliseconds until it is worth asking again, or 0 if the request may start. It never rejects. */
  async ask(key: string, onError: (error: unknown) => void): Promise<number> {
    const waitAfter = (refusal: unknown) => {
      if (isObject(refusal) && Number.isFinite(refusal.msBeforeNext))
        return Math.max(refusal.msBeforeNext as number, 1);
      throw refusal;
    };
    return (
      (await this.#access.attempt(() => this.store.consume(key, 1).then(() => 0, waitAfter), onError)) ?? 0
    );
  }
}
