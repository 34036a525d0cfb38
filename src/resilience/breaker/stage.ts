import type { Attempt, Place, Stage } from '../../call/attempt.js';
import type { CircuitChange } from '../../call/diagnostics.js';
import { publisher } from '../../call/diagnostics.js';
import type { Culprit, Gate, Outcome } from '../../call/gate.js';
import { DEFAULT_TOTAL_TIMEOUT } from '../../call/settings.js';
import type { Ticket } from '../../load-control/queue.js';
import type { HttpRequest } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { InMemoryResponse, type ReceivedResponse } from '../../response/response.js';
import { statusError } from '../../response/status/status-error.js';
import { belongsToFinishedCall } from '../../results/error-stacks.js';
import { isRequestError, type RequestError, turnedAway, wasTurnedAway } from '../../results/errors.js';
import { Countdown } from '../../runtime/countdown.js';
import { steadyNow } from '../../runtime/timers.js';
import { isOfOurProcess } from '../../transport/failures.js';
import { ignore, ignoreRejection, MAX_DELAY, messageOf } from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import type { StateByKey } from '../state-by-key.js';
import type { Circuit, Pass } from './circuit.js';
import type { CircuitBreakerOptions } from './options.js';

const publishChange = publisher('reqwright:breaker:change');

/** A shorter deadline counts as this long, so that the upstream is not blamed for a caller's lack of time. */
const MIN_DEADLINE = 1000;

export interface BreakerState extends Pick<CircuitBreakerOptions, 'key' | 'isFailure' | 'onChange'> {
  readonly keys: StateByKey<Circuit>;
}

/** Calls `onChange`. A state change concerns all calls, so an error in the listener fails no call. */
export function notify({ onChange }: BreakerState, change: CircuitChange): void {
  try {
    ignoreRejection(onChange?.(change));
  } catch (error) {
    warnOnce(`a CircuitBreaker's onChange threw: ${messageOf(error)}`);
  }
}

function failureOf(response: ReceivedResponse): Error {
  return response instanceof InMemoryResponse
    ? statusError(response)
    : new Error(`The upstream answered ${response.status}`);
}

/** Admits one request if its circuit allows that, and reports the outcome to the circuit. */
class CircuitGate implements Gate {
  /** Measures how long the upstream has had the request. */
  readonly countdown: Countdown;
  #pass: Pass | undefined;

  constructor(
    private readonly breaker: BreakerState,
    private readonly key: string,
    private readonly request: HttpRequest,
    private readonly attempt: Attempt,
  ) {
    this.countdown = new Countdown(Math.min(attempt.deadline - steadyNow(), MAX_DELAY), ignore);
  }

  get #circuit(): Circuit {
    return this.breaker.keys.get(this.key);
  }

  enter({ backlogEndsAt }: Ticket): Promise<void> | undefined {
    const [circuit, now] = [this.#circuit, steadyNow()];
    const { deadline, isHedge, scope } = this.attempt;
    if (circuit.admits(undefined, now)) return undefined;
    if (!isHedge && circuit.openUntil < deadline && circuit.isWorthWaitingFor(backlogEndsAt))
      return scope.sleep(Math.ceil(circuit.blockedUntil - now), circuit.nextChange());
    const wait = Math.ceil(circuit.openUntil - now);
    const what = 'the circuit is open, as the upstream keeps failing';
    throw turnedAway(subjectOf(this.request), 'CIRCUIT_OPEN', what, wait > 0 ? wait : undefined, {
      cause: circuit.lastFailure,
    });
  }

  delay(): number {
    return this.#circuit.admits(this.#pass, steadyNow()) ? 0 : Infinity;
  }

  claim(): void {
    this.#update((circuit) => {
      this.#pass = circuit.enter(this.#pass, steadyNow());
    });
  }

  leave(): void {
    if (this.#pass) this.#circuit.leave(this.#pass);
  }

  onOutcome(outcome: Outcome, culprit: Culprit | undefined): void {
    this.countdown.stop();
    const pass = this.#pass;
    if (!pass || culprit === 'caller') return;
    const response = 'response' in outcome ? outcome.response : undefined;
    const error = 'error' in outcome && this.#isUpstreamFailure(outcome.error) ? outcome.error : undefined;
    if (!(response ?? error)) return;
    const failed = !response || response.status >= 500;
    const { isFailure } = this.breaker;
    const hasFailed = isFailure ? ignoreRejection(isFailure({ response, error, failed })) === true : failed;
    const { call } = this.attempt;
    this.#update((circuit) => {
      if (!hasFailed) return circuit.recordSuccess(pass, this.countdown.elapsed);
      const causes = culprit ? [call, culprit.connection] : [call];
      circuit.recordFailure(pass, causes, () => (response ? failureOf(response) : error));
    });
  }

  /** True for a failure caused by the upstream or the network, rather than by the caller, a queue or another call. */
  #isUpstreamFailure(error: unknown): error is RequestError {
    if (!isRequestError(error) || belongsToFinishedCall(error) || wasTurnedAway(error)) return false;
    if (error.code === 'NETWORK') return !isOfOurProcess(error);
    if (error.code !== 'TIMEOUT') return false;
    if (error.phase !== 'total' && error.phase !== 'attempt') return true;
    // `total` and `attempt` may have been used up in a queue, by a token request or by the body's source.
    const { timeLimit, call } = this.attempt;
    const own = call.settings.timeouts[error.phase] ?? DEFAULT_TOTAL_TIMEOUT;
    const limit = error.phase === 'total' ? Math.min(own, Math.max(timeLimit, MIN_DEADLINE)) : own;
    return this.#circuit.isUpstreamTimeout(this.countdown.elapsed, limit);
  }

  #update(work: (circuit: Circuit) => void): void {
    const { key, breaker, attempt } = this;
    const circuit = this.#circuit;
    const from = circuit.state;
    work(circuit);
    if (circuit.state === from) return;
    const change = { key, from, to: circuit.state };
    publishChange(attempt.call, () => change);
    notify(breaker, change);
  }
}

/** Turns requests away while their circuit is open. */
export function breakerStage(state: BreakerState): Stage {
  return async (request, attempt, next) => {
    const gate = new CircuitGate(state, attempt.call.nameBy(state.key, request), request, attempt);
    const onMove = (place: Place) => gate.countdown.run(place === 'connecting' || place === 'wire');
    return await next(request, attempt.with({ gate, onMove }));
  };
}
