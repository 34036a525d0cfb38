import type { Stage } from '../../call/call.js';
import { Scope } from '../../call/scope.js';
import { isRequestError, type RequestError } from '../../errors.js';
import { canSendAgain, isIdempotent } from '../../request/http-request.js';
import { isStamped } from '../../response/call-log.js';
import type { ReceivedResponse } from '../../response/response.js';
import { PausableTimer } from '../../timers.js';
import { timeOut } from '../deadline.js';
import { planRetry } from './retry-policy.js';

/** Runs each attempt, under the `attempt` limit, until one succeeds or the policy gives up. */
export const retry: Stage = async (request, call, scope, next) => {
  const limit = call.settings.timeouts.attempt ?? Infinity;
  if (call.log.attempts === 1) call.settings.pool?.retryBudget?.earn(request.origin);

  for (;;) {
    // An attempt needs a scope of its own only if it can be cancelled by itself.
    const attempt = limit === Infinity ? scope : new Scope();
    if (attempt !== scope) scope.add(attempt);
    const timer =
      attempt === scope
        ? undefined
        : new PausableTimer(() => timeOut(attempt, request, 'attempt', limit), limit);
    if (timer) attempt.clock = timer;
    const sentBefore = attempt.requestsSent;

    let response: ReceivedResponse | undefined;
    let error: RequestError | undefined;
    try {
      response = await next(request, call, attempt);
      if (response.status < 400) return response;
    } catch (thrown) {
      if (attempt !== scope) await attempt.cancel(thrown);
      if (scope.isOver || !isRequestError(thrown) || isStamped(thrown)) throw thrown;
      error = thrown;
    } finally {
      timer?.stop();
      if (attempt !== scope && attempt.isEmpty) scope.remove(attempt);
    }

    // Counted over the whole attempt: a POST has arrived even if the redirect that it got led nowhere.
    const wasNeverSent = attempt.requestsSent === sentBefore;
    const isSafe = (wasNeverSent || isIdempotent(request)) && canSendAgain(request);
    const wait = isSafe ? await planRetry(request, response, error, call, scope) : undefined;
    if (wait === undefined) {
      if (response) return response;
      throw error;
    }
    await response?.discard();
    await wait();
  }
};
