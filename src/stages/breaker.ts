import type { Call, Stage } from '../call/call.js';
import { publishCircuitChange } from '../call/diagnostics.js';
import type { Scope } from '../call/scope.js';
import { isRequestError, type RequestError, turnedAway, wasTurnedAway } from '../errors.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { Circuit, CircuitState } from '../resilience/circuit.js';
import type { BreakerState } from '../resilience/circuit-breaker.js';
import { InMemoryResponse, type ReceivedResponse } from '../response/response.js';
import { statusError } from '../response/status-error.js';
import { steadyNow } from '../timers.js';
import { ignoreRejection, messageOf } from '../values.js';
import { warnOnce } from '../warnings.js';

/** True for a failure that the upstream or the way to it caused, as opposed to the caller or a queue. */
function tellsOfUpstream(
  error: unknown,
  { begunAt, isHedge }: Scope,
  enteredAt: number,
): error is RequestError {
  if (!isRequestError(error) || wasTurnedAway(error)) return false;
  if (error.code === 'NETWORK') return error.systemCode !== 'POOL_DESTROYED';
  if (error.code !== 'TIMEOUT') return false;
  if (error.phase !== 'total' && error.phase !== 'attempt') return true;
  // These two end a request and its hedge together, and may have been used up mostly in a queue.
  return !isHedge && begunAt >= enteredAt && performance.now() - begunAt >= begunAt - enteredAt;
}

function circuitOpen(request: HttpRequest, circuit: Circuit): Error {
  const wait = Math.ceil(circuit.openUntil - steadyNow());
  const what = 'the circuit is open, as the upstream keeps failing';
  return turnedAway(subjectOf(request), 'CIRCUIT_OPEN', what, wait > 0 ? wait : undefined, {
    cause: circuit.lastFailure,
  });
}

function failureOf(response: ReceivedResponse): Error {
  return response instanceof InMemoryResponse
    ? statusError(response)
    : new Error(`The upstream answered ${response.status}`);
}

function reportChange(call: Call, key: string, from: CircuitState, { state: to }: Circuit): void {
  if (from === to) return;
  publishCircuitChange(call, key, from, to);
  try {
    ignoreRejection(call.settings.breaker?.onChange?.({ key, from, to }));
  } catch (error) {
    // The change belongs to all calls, so this one is not failed for it.
    warnOnce(`a CircuitBreaker's onChange threw: ${messageOf(error)}`);
  }
}

/** Turns requests away while their circuit is open, and tells it how the others went. */
export const breaker: Stage = async (request, call, scope, next) => {
  const { keyOf, keys, isFailure } = call.settings.breaker as BreakerState;
  const key = call.keyOf(request, keyOf);
  const circuit = keys.get(key);
  const stateBefore = circuit.state;
  const pass = circuit.enter(steadyNow());
  if (!pass) throw circuitOpen(request, circuit);
  reportChange(call, key, stateBefore, circuit);

  const enteredAt = performance.now();
  const afterQueue = () => {
    if (!circuit.honours(pass)) throw circuitOpen(request, circuit);
  };
  let response: ReceivedResponse | undefined;
  let error: RequestError | undefined;
  let hasFailed: boolean | undefined;
  const judge = (failed: boolean) =>
    isFailure ? ignoreRejection(isFailure({ response, error, failed })) === true : failed;
  try {
    response = await next(call.settings.limiter ? { ...request, afterQueue } : request, call, scope);
    hasFailed = judge(response.status >= 500);
    return response;
  } catch (thrown) {
    if (!response && tellsOfUpstream(thrown, scope, enteredAt)) {
      error = thrown;
      hasFailed = judge(true);
    }
    throw thrown;
  } finally {
    const from = circuit.state;
    circuit.leave(pass, hasFailed, steadyNow());
    if (circuit.state === 'open' && from !== 'open')
      circuit.lastFailure = response ? failureOf(response) : error;
    reportChange(call, key, from, circuit);
  }
};
