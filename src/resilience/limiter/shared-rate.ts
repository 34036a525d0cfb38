import { hasMethod, isObject, messageOf } from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import { StoreAccess } from '../store-access.js';

/** A limiter of rate-limiter-flexible, or anything of its shape. Its own `points` and `duration` are the shared rate. */
export interface LimiterStore {
  /** Takes a point. It rejects with `{ msBeforeNext }` if there is none, and with an error if it is broken. */
  consume(key: string, points: number): PromiseLike<unknown>;
  /** Refuses all points of a key for so many seconds. Default: none, and a pause holds only in the process that heard of it. */
  block?(key: string, seconds: number): unknown;
  /** Gives a key's `{ msBeforeNext }`. Default: none, and a pause then blocks the key that holds the points. */
  get?(key: string): unknown;
  /** Lifts a block, for `reset()`. Default: none. */
  delete?(key: string): unknown;
}

/** With `execEvenly`, rate-limiter-flexible delays its answer on purpose, by up to its `duration` in seconds. */
function intentionalDelay(store: unknown): number {
  return isObject(store) && store.execEvenly === true && typeof store.duration === 'number'
    ? store.duration * 1000
    : 0;
}

/** A store blocks for whole seconds, so sharing a shorter pause would cost other replicas more than it saves. */
const MIN_SHARED_PAUSE = 500;

const waitIn = (state: unknown) =>
  isObject(state) && Number.isFinite(state.msBeforeNext)
    ? Math.max(state.msBeforeNext as number, 1)
    : undefined;

/** Asks a store for permits, and bypasses the store for a cooldown after a failure or a timeout. */
export class SharedRate {
  readonly #access = new StoreAccess();

  constructor(private readonly store: LimiterStore) {}

  get isInUse(): boolean {
    return !this.#access.isCoolingDown;
  }

  /**
   * Resolves to the milliseconds until the next try, or 0 if the request may start, and never rejects. A stored pause
   * of at most `ownPauseLeft` is ignored, because that is this process's own pause, rounded up to whole seconds.
   */
  async ask(key: string, ownPauseLeft: number, onError: (error: unknown) => void): Promise<number> {
    const { store } = this;
    const waitAfter = (refusal: unknown) => waitIn(refusal) ?? Promise.reject(refusal);
    const consume = async () => {
      const pausing = store.block && store.get?.(this.#pauseKey(key));
      const [wait, pause] = await Promise.all([store.consume(key, 1).then(() => 0, waitAfter), pausing]);
      const paused = waitIn(pause) ?? 0;
      return Math.max(wait, paused > ownPauseLeft ? paused : 0);
    };
    return (await this.#access.attempt(consume, onError, intentionalDelay(store))) ?? 0;
  }

  /** Writes a pause to the store, so that all replicas obey it. Returns false if the pause is not shared. */
  pause(key: string, timeLeft: () => number, onError: (error: unknown) => void): boolean {
    const { store } = this;
    if (!this.isInUse || !hasMethod(store, 'block') || timeLeft() < MIN_SHARED_PAUSE) return false;
    const block = async () => {
      const [blocked, left] = [waitIn(await store.get?.(this.#pauseKey(key))) ?? 0, Math.round(timeLeft())];
      // The Redis store takes only whole seconds, and 0 would block for ever.
      if (left > blocked) await store.block?.(this.#pauseKey(key), Math.ceil(left / 1000));
    };
    this.#access.attempt(block, onError);
    return true;
  }

  liftPause(key: string): void {
    const warn = (error: unknown) =>
      warnOnce(`a Limiter could not lift a pause in its store: ${messageOf(error)}`);
    this.#access.attempt(() => this.store.delete?.(this.#pauseKey(key)), warn);
  }

  /** `block()` overwrites a key's points and so begins a new window. A pause therefore gets a key of its own. */
  #pauseKey(key: string): string {
    return this.store.get ? `${key} paused` : key;
  }
}
