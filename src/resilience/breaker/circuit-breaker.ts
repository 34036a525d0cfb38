import type { Stage } from '../../call/attempt.js';
import type { CircuitState } from '../../call/diagnostics.js';
import { requireOptions } from '../../results/invalid-options.js';
import { steadyNow } from '../../runtime/timers.js';
import { STATE } from '../../util/builds.js';
import { StateByKey } from '../state-by-key.js';
import { Circuit } from './circuit.js';
import type { CircuitBreakerOptions } from './options.js';
import { BREAKER_RULES } from './options.js';
import type { BreakerState } from './stage.js';
import { breakerStage, notify } from './stage.js';

/**
 * Makes calls fail at once while their upstream keeps failing, and tests now and then whether it is back. Make one,
 * and pass it to `breaker()`.
 */
export class CircuitBreaker {
  readonly #state: BreakerState;

  /** Throws an `InvalidRequestError` that lists every wrong option. */
  constructor(options: CircuitBreakerOptions = {}) {
    const checked = requireOptions('CircuitBreaker', options, BREAKER_RULES);
    const { failures = 5, failureRatio = 0.5, minimumRequests = 20, window = 30_000 } = checked;
    const { openFor = 5000, maxOpenFor = Math.max(60_000, openFor), key, isFailure, onChange } = checked;
    const rules = { failures, failureRatio, minimumRequests, window, openFor, maxOpenFor };
    const keys = new StateByKey(
      () => new Circuit(rules),
      (circuit) => circuit.isIdle(steadyNow()),
    );
    this.#state = { key, keys, isFailure, onChange };
  }

  /** The state of a key, which by default is an origin such as `https://api.example.com`. */
  state(key: string): CircuitState {
    const circuit = this.#state.keys.states.get(key);
    if (circuit?.state === 'open' && steadyNow() >= circuit.openUntil) return 'half-open';
    return circuit?.state ?? 'closed';
  }

  /** Closes a key's circuit, and forgets its failures. Default: the circuits of all keys. */
  reset(key?: string): void {
    const { states } = this.#state.keys;
    for (const each of key === undefined ? [...states.keys()] : [key]) {
      const from = states.get(each)?.state ?? 'closed';
      states.get(each)?.close();
      if (from !== 'closed') notify(this.#state, { key: each, from, to: 'closed' });
    }
  }

  /** @internal */
  [STATE](): { breaker: Stage } {
    return { breaker: breakerStage(this.#state) };
  }
}
