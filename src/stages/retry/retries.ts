import type { Attempt } from '../../call/attempt.js';
import { publisher, reasonOf } from '../../call/diagnostics.js';
import type { RetryContext, RetryOptions } from '../../call/hooks.js';
import type { HttpRequest } from '../../request/http-request.js';
import { idempotencyKeyOf, isIdempotent, withHeader } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { statedDelay } from '../../response/head/rate-limit.js';
import type { InMemoryResponse, ReceivedResponse } from '../../response/response.js';
import { InvalidRequestError, type RequestError, wasTurnedAway } from '../../results/errors.js';
import { steadyNow } from '../../runtime/timers.js';
import { isPermanent } from '../../transport/failures.js';
import { check, DELAY, ignoreRejection, MAX_DELAY } from '../../util/values.js';

const DEFAULT_LIMIT = 2;
const DEFAULT_DELAY = 200;
const DEFAULT_MAX_DELAY = 10_000;
const DEFAULT_STATUSES = [408, 429, 500, 502, 503, 504];

const publishRetry = publisher('reqwright:request:retry');

/** True for a timeout, or for a network failure that may not recur. */
export function isTransient(error: RequestError): boolean {
  return error.code === 'NETWORK' ? !isPermanent(error) : error.code === 'TIMEOUT';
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

/** Counts the retries of one request, and decides whether to make another. */
export class Retries {
  #hasUnsafeRewrite = false;

  constructor(
    private readonly request: HttpRequest,
    private readonly options: RetryOptions,
    public count = 0,
  ) {}

  get isAnyLeft(): boolean {
    return this.count < (this.options.limit ?? DEFAULT_LIMIT);
  }

  /** True if the request is idempotent, both as given and as middleware has rewritten it. */
  get isSafeToRepeat(): boolean {
    return isIdempotent(this.request) && !this.#hasUnsafeRewrite;
  }

  /** An idempotency key that middleware adds or changes may differ for each attempt, so it makes no retry safe. */
  noteRewrite(sent: HttpRequest): void {
    const hasOwnKey = idempotencyKeyOf(sent) !== idempotencyKeyOf(this.request);
    this.#hasUnsafeRewrite ||= !isIdempotent(
      hasOwnKey ? withHeader(sent, 'idempotency-key', undefined) : sent,
    );
  }

  /** Decides whether to retry a repeatable attempt. Before a retry, discards the response and awaits the backoff. */
  async waitToRetry(
    response: ReceivedResponse | undefined,
    error: RequestError | undefined,
    { call, scope, deadline, isPaced }: Attempt,
  ): Promise<boolean> {
    if (!this.isAnyLeft) return false;
    const { request } = this;
    const { statuses = DEFAULT_STATUSES, shouldRetry, onRetry } = this.options;
    if (shouldRetry || onRetry) response?.readAhead();
    // A status error at this stage can only come from the token endpoint.
    const answer = error?.code === 'HTTP_STATUS' ? (error.response as InMemoryResponse) : response;
    const retryable = answer
      ? statuses.includes(answer.status)
      : error !== undefined && isTransient(error) && !wasTurnedAway(error);
    const context = { attempt: this.count + 1, request: call.wrap(request), response, error, retryable };
    if (!(shouldRetry ? await call.scope.runHook(scope, () => shouldRetry(context)) : retryable))
      return false;

    const stated = answer && statedDelay(answer.head());
    const delay = stated ?? backOff(this.options, context, request);
    if (delay > MAX_DELAY || steadyNow() + delay >= deadline) return false;
    // Retries that a limiter paces cannot overload the server, so they do not use the retry budget.
    const isFree = isPaced && response?.status === 429 && stated !== undefined;
    if (!isFree && call.settings.pool?.retryBudget?.spend(request.origin) === false) {
      call.log.noteEmptyBudget();
      return false;
    }

    const reason = error && !answer ? reasonOf(error) : String(answer?.status);
    publishRetry(call, () => ({ attempt: context.attempt, reason, delay }));
    if (onRetry) {
      response?.rewind();
      await call.scope.runHook(scope, () => onRetry({ ...context, delay }));
    }
    await response?.discard();
    await scope.sleep(delay);
    call.log.noteRetry({ code: error?.code ?? 'HTTP_STATUS', reason });
    this.count++;
    return true;
  }
}
