// A token provider is given only `refresh` and a signal, and a user's wrapper may pass on no more than those two. So the
// signal says whose it is, and the built-in providers read that.
import type { PoolManager } from '../transport/pool/pool-manager.js';

/** The call that a signal belongs to. Times are on the clock of `steadyNow()`. */
export interface Caller {
  readonly startedAt?: number | undefined;
  /** The milliseconds until the call or its attempt times out. */
  readonly timeLeft?: number;
  readonly pool?: PoolManager | undefined;
  /** For a refresh, the token that the server has refused. */
  readonly refusedToken?: string;
}

const CALLER = Symbol.for('reqwright.caller');

export function markSignal(signal: AbortSignal, caller: Caller): void {
  // A function, so that printing the signal shows nothing of the call.
  Object.defineProperty(signal, CALLER, { value: () => caller });
}

/** Nothing is known of a signal that the user made. */
export function callerOf(signal: AbortSignal): Caller {
  return (signal as { [CALLER]?: () => Caller } | undefined)?.[CALLER]?.() ?? {};
}
