import { steadyNow } from '../runtime/timers.js';
import type { Rule } from '../util/values.js';

/** How many retries a pool allows for each origin. */
export interface RetryBudgetOptions {
  /** The retries that each call earns. Default: 0.1, one retry for ten calls. */
  readonly ratio?: number | undefined;
  /** The retries earned each second, so that a quiet service still retries. Default: 5. */
  readonly perSecond?: number | undefined;
  /** The most retries that can be saved up, and the number to start with. Default: 100. */
  readonly burst?: number | undefined;
}

const isAtLeast = (least: number) => (value: unknown) => Number.isFinite(value) && (value as number) >= least;

export const RETRY_BUDGET_RULES = {
  ratio: [isAtLeast(0), 'a number, 0 or more'],
  perSecond: [isAtLeast(Number.MIN_VALUE), 'a number above 0'],
  burst: [isAtLeast(1), 'a number, 1 or more'],
} satisfies Record<keyof RetryBudgetOptions, Rule>;

const MIN_SWEEP_SIZE = 64;

/** A token bucket for each origin. Only buckets that are not full are stored, so idle origins cost nothing. */
export class RetryBudget {
  readonly #ratio: number;
  readonly #perSecond: number;
  readonly #burst: number;
  /** For each origin, the time at which its bucket will be full again. */
  readonly #fullAt = new Map<string, number>();
  #sweepSize = MIN_SWEEP_SIZE;

  constructor({ ratio = 0.1, perSecond = 5, burst = 100 }: RetryBudgetOptions) {
    this.#ratio = ratio;
    this.#perSecond = perSecond;
    this.#burst = burst;
  }

  /** Credits the budget for a call, or refunds `retries` that were not used. */
  earn(origin: string, retries = this.#ratio): void {
    const fullAt = this.#fullAt.get(origin);
    if (fullAt !== undefined) this.#fullAt.set(origin, fullAt - this.#timeToEarn(retries));
  }

  spend(origin: string): boolean {
    const now = steadyNow();
    const debt = Math.max((this.#fullAt.get(origin) ?? now) - now, 0) + this.#timeToEarn(1);
    if (debt > this.#timeToEarn(this.#burst)) return false;
    this.#fullAt.set(origin, now + debt);
    if (this.#fullAt.size >= this.#sweepSize) this.#sweep(now);
    return true;
  }

  #timeToEarn(retries: number): number {
    return (retries / this.#perSecond) * 1000;
  }

  #sweep(now: number): void {
    for (const [origin, fullAt] of this.#fullAt) if (fullAt <= now) this.#fullAt.delete(origin);
    this.#sweepSize = Math.max(this.#fullAt.size * 2, MIN_SWEEP_SIZE);
  }
}
