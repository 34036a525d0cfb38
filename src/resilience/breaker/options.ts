import type { CircuitChange } from '../../call/diagnostics.js';
import type { KeyOf } from '../../request/prepared-request.js';
import type { RequestError } from '../../results/errors.js';
import type { HttpResponse } from '../../results/responses.js';
import type { Rule } from '../../util/values.js';
import { DURATION, FUNCTION, LIMIT, RATIO } from '../../util/values.js';

/** How one request on the wire ended. */
export interface RequestOutcome {
  /** The response, if one came. */
  readonly response: HttpResponse | undefined;
  /** The error, if none did. */
  readonly error: RequestError | undefined;
  /** The default verdict: true for a network failure, a timeout or a 5xx. */
  readonly failed: boolean;
}

/** Options of a `CircuitBreaker`. Times are in milliseconds. */
export interface CircuitBreakerOptions {
  /**
   * The circuit opens after this many failures in a row. The failures of one call, or of one connection, count as
   * one. Default: 5.
   */
  readonly failures?: number | undefined;
  /** The circuit also opens when this share of the requests in `window` has failed. Default: 0.5. */
  readonly failureRatio?: number | undefined;
  /** The fewest requests in `window` for `failureRatio` to count. Default: 20. */
  readonly minimumRequests?: number | undefined;
  /** The time that `failureRatio` looks back. Default: 30,000. */
  readonly window?: number | undefined;
  /**
   * How many milliseconds the circuit stays open before a probe. Each failed probe doubles the time, and jitter takes
   * off up to a fifth. Default: 5,000.
   */
  readonly openFor?: number | undefined;
  /** The longest time that the circuit stays open, in milliseconds. Default: 60,000, or `openFor` if that is longer. */
  readonly maxOpenFor?: number | undefined;
  /** Names the upstream that a request counts against. Default: its origin. */
  readonly key?: KeyOf | undefined;
  /**
   * Decides whether a request counts as a failure. It cannot be `async`, and is not called for an abort, a lost hedge
   * or a timeout in a queue. Default: the value of `failed`.
   */
  readonly isFailure?: ((outcome: RequestOutcome) => boolean) | undefined;
  /** Hears of each change of state. Default: none. */
  readonly onChange?: ((change: CircuitChange) => void) | undefined;
}

export const BREAKER_RULES = {
  failures: LIMIT,
  failureRatio: RATIO,
  minimumRequests: LIMIT,
  window: DURATION,
  openFor: DURATION,
  maxOpenFor: DURATION,
  key: FUNCTION,
  isFailure: FUNCTION,
  onChange: FUNCTION,
} satisfies Record<keyof CircuitBreakerOptions, Rule>;
