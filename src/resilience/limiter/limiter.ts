import type { LimiterFeature } from '../../call/settings.js';
import type { KeyOf } from '../../request/prepared-request.js';
import { requireOptions } from '../../results/invalid-options.js';
import { steadyNow } from '../../runtime/timers.js';
import { STATE } from '../../util/builds.js';
import {
  COUNT_OR_INFINITY,
  DELAY,
  DURATION,
  FUNCTION,
  hasMethod,
  LIMIT,
  type Rule,
} from '../../util/values.js';
import { StateByKey } from '../state-by-key.js';
import { KeyLimiter } from './key-limiter.js';
import { type LimiterStore, SharedRate } from './shared-rate.js';
import { limiterStage } from './stage.js';

/** Options of a `Limiter`. Each limit holds for each key. */
export interface LimiterOptions {
  /** The most requests that start in any window of `per`. Default: no limit. */
  readonly rate?: number | undefined;
  /** The window of `rate`, in milliseconds. Default: 1,000. */
  readonly per?: number | undefined;
  /** The most requests that run at once; a stream runs until it ends. Default: no limit. */
  readonly concurrency?: number | undefined;
  /** The most requests that may wait for each key. A further request fails as `THROTTLED`. Default: 10,000. */
  readonly maxQueue?: number | undefined;
  /** The longest pause that a server can impose, in milliseconds. Default: no limit. */
  readonly maxPause?: number | undefined;
  /** Names the upstream that a request counts against. Default: its origin. */
  readonly key?: KeyOf | undefined;
  /**
   * A limiter of rate-limiter-flexible, through which processes share a rate and any pause. The other limits still
   * apply. Default: none.
   */
  readonly store?: LimiterStore | undefined;
}

/** A limiter's state at one moment, over all of its keys. */
export interface LimiterStats {
  /** Requests that are running. */
  readonly active: number;
  /** Requests that wait for their turn. */
  readonly queued: number;
  /** Keys that the server or the store has paused. */
  readonly paused: number;
}

const RULES = {
  rate: LIMIT,
  per: DURATION,
  concurrency: LIMIT,
  maxQueue: COUNT_OR_INFINITY,
  maxPause: [(value) => value === Infinity || DELAY[0](value), `${DELAY[1]}, or Infinity`],
  key: FUNCTION,
  store: [(value) => hasMethod(value, 'consume'), 'an object with consume(key), as of rate-limiter-flexible'],
} satisfies Record<keyof LimiterOptions, Rule>;

let lastId = 0;

/**
 * Limits the rate and the concurrency of requests, and pauses them when a server's headers ask for that. Make one,
 * and pass it to `limiter()`.
 */
export class Limiter {
  readonly #keys: StateByKey<KeyLimiter>;
  readonly #feature: LimiterFeature;

  /** Throws an `InvalidRequestError` that lists every wrong option. */
  constructor(options: LimiterOptions = {}) {
    const checked = requireOptions('Limiter', options, RULES);
    const { rate = Infinity, per = 1000, concurrency = Infinity, maxQueue = 10_000 } = checked;
    const { maxPause = Infinity, key, store } = checked;
    const limits = { rate, per, concurrency, maxQueue, maxPause, shared: store && new SharedRate(store) };
    this.#keys = new StateByKey(
      (name) => new KeyLimiter(name, limits),
      (state) => state.isIdle(steadyNow()),
    );
    this.#feature = { id: String(++lastId), stage: limiterStage(key, this.#keys) };
  }

  /** Counts the requests and the paused keys. */
  stats(): LimiterStats {
    const [states, now] = [[...this.#keys.states.values()], steadyNow()];
    return {
      active: states.reduce((sum, { active }) => sum + active, 0),
      queued: states.reduce((sum, { queue }) => sum + queue.size, 0),
      paused: states.filter(({ pausedUntil }) => pausedUntil > now).length,
    };
  }

  /**
   * Lifts the pause that a server has imposed on a key, also in the `store`. Unless you set `key`, a key is an
   * origin. Default: all keys.
   */
  reset(key?: string): void {
    const [keys, now] = [this.#keys, steadyNow()];
    for (const state of key === undefined ? [...keys.states.values()] : [keys.get(key)])
      state.reset(key !== undefined || state.pausedUntil > now);
  }

  /** @internal */
  [STATE](): { limiter: LimiterFeature } {
    return { limiter: this.#feature };
  }
}
