import type { Call } from '../../call/call.js';
import { publishRetry, reasonOf } from '../../call/diagnostics.js';
import type { RetryContext, RetryOptions } from '../../call/hooks.js';
import type { Scope } from '../../call/scope.js';
import { InvalidRequestError, type RequestError, wasTurnedAway } from '../../errors.js';
import type { HttpRequest } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { quotaOf, retryAfterOf } from '../../response/rate-limit.js';
import type { ReceivedResponse } from '../../response/response.js';
import { isPermanent } from '../../transport/failures.js';
import { check, DELAY, ignoreRejection, MAX_DELAY } from '../../values.js';

const DEFAULT_LIMIT = 2;
const DEFAULT_DELAY = 200;
const DEFAULT_MAX_DELAY = 10_000;
const DEFAULT_STATUSES = [408, 429, 500, 502, 503, 504];

/** True for a failure of the network or of time that may well not happen again. */
export function isTransient(error: RequestError): boolean {
  return error.code === 'NETWORK' ? !isPermanent(error) : error.code === 'TIMEOUT';
}

/** The wait that the server asks for: `Retry-After`, else the reset of a quota that is used up. */
function statedDelay(response: ReceivedResponse | undefined): number | undefined {
  if (!response) return undefined;
  const quota = quotaOf(response.head());
  return retryAfterOf(response.head().rawHeaders) ?? ((quota?.remaining === 0 && quota.resetIn) || undefined);
}

function backOff(options: RetryOptions, context: RetryContext, request: HttpRequest): number {
  const { delay = DEFAULT_DELAY } = options;
  if (typeof delay === 'number') {
    const { maxDelay = Math.max(DEFAULT_MAX_DELAY, delay) } = options;
    const ceiling = Math.min(delay * 2 ** Math.min(context.attempt - 1, 31), maxDelay);
    return Math.round(ceiling * (1 - Math.random() / 2));
  }
  const chosen = ignoreRejection(delay(context));
  const problems: string[] = [];
  if (check("the result of retry()'s delay", chosen, DELAY, problems)) return chosen;
  throw new InvalidRequestError(subjectOf(request), problems);
}

/**
 * Decides on a failed attempt that is safe to repeat. If it is to be repeated, gives a function that waits
 * until it is time, and counts the new attempt.
 */
export async function planRetry(
  request: HttpRequest,
  response: ReceivedResponse | undefined,
  error: RequestError | undefined,
  call: Call,
  scope: Scope,
): Promise<(() => Promise<void>) | undefined> {
  const { log, settings } = call;
  const options = settings.retry;
  const attempt = log.attempts;
  if (!options || attempt > (options.limit ?? DEFAULT_LIMIT)) return undefined;

  const { statuses = DEFAULT_STATUSES, shouldRetry, onRetry } = options;
  if (shouldRetry || onRetry) response?.readAhead();
  const retryable = error
    ? isTransient(error) && !wasTurnedAway(error)
    : statuses.includes(response?.status ?? 0);
  const context = { attempt, request: call.wrap(request), response, error, retryable };
  if (!(shouldRetry ? await scope.race(shouldRetry(context)) : retryable)) return undefined;

  const delay = statedDelay(response) ?? backOff(options, context, request);
  if (delay > MAX_DELAY || performance.now() + delay >= call.deadline) return undefined;
  // The limiter paces these, so they cannot swamp the server.
  const isPaced = settings.limiter && response?.status === 429 && statedDelay(response) !== undefined;
  if (!isPaced && settings.pool?.retryBudget?.spend(request.origin) === false) return undefined;

  const reason = error ? reasonOf(error) : String(response?.status);
  publishRetry(call, attempt, reason, delay);
  if (onRetry) response?.rewind();
  await scope.race(onRetry?.({ ...context, delay }));
  return async () => {
    await scope.sleep(delay);
    log.earlierAttempts ??= [];
    log.earlierAttempts.push({ code: error?.code ?? 'HTTP_STATUS', reason });
    log.attempts++;
  };
}
