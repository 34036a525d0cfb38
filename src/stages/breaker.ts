import type { Call, Stage } from '../call/call.js';
import { publishCircuitChange } from '../call/diagnostics.js';
import { isRequestError, type RequestError, turnedAway } from '../errors.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { Circuit, CircuitState } from '../resilience/circuit.js';
import type { BreakerState } from '../resilience/circuit-breaker.js';
import { InMemoryResponse, type ReceivedResponse } from '../response/response.js';
import { statusError } from '../response/status-error.js';
import { steadyNow } from '../timers.js';
import { ignoreRejection, messageOf } from '../values.js';
import { warnOnce } from '../warnings.js';

/** True for a failure that the upstream or the way to it caused, as opposed to the caller or a queue. */
function tellsOfUpstream(error: unknown, hasLeftQueues: boolean): error is RequestError {
  if (!isRequestError(error)) return false;
  if (error.code === 'NETWORK') return !['THROTTLED', 'POOL_DESTROYED'].includes(error.systemCode);
  return error.code === 'TIMEOUT' && hasLeftQueues;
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
  const [stateBefore, now] = [circuit.state, steadyNow()];
  const pass = circuit.enter(now);
  if (!pass) {
    const retryAfter = circuit.openUntil > now ? Math.ceil(circuit.openUntil - now) : undefined;
    const what = 'the circuit is open, as the upstream keeps failing';
    throw turnedAway(subjectOf(request), 'CIRCUIT_OPEN', what, retryAfter, { cause: circuit.lastFailure });
  }
  reportChange(call, key, stateBefore, circuit);

  const begunBefore = scope.requestsBegun;
  let response: ReceivedResponse | undefined;
  let error: RequestError | undefined;
  let hasFailed: boolean | undefined;
  const judge = (failed: boolean) =>
    isFailure ? ignoreRejection(isFailure({ response, error, failed })) === true : failed;
  try {
    response = await next(request, call, scope);
    hasFailed = judge(response.status >= 500);
    return response;
  } catch (thrown) {
    if (!response && tellsOfUpstream(thrown, scope.requestsBegun > begunBefore)) {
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
