import type { Attempt } from '../../call/attempt.js';
import type { Call } from '../../call/call.js';
import { publisher, reasonOf } from '../../call/diagnostics.js';
import type { RetryContext, RetryOptions } from '../../call/hooks.js';
import type { RetrySettings } from '../../call/settings.js';
import { accepts } from '../../call/settings.js';
import { SPENT_STREAM } from '../../request/body/stream-source.js';
import { isListed } from '../../request/framing.js';
import type { HttpRequest } from '../../request/http-request.js';
import { canSendAgain, idempotencyKeyOf, isIdempotent, withHeader } from '../../request/http-request.js';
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

/** The response whose status decides on a retry. */
function answerIn(response: ReceivedResponse | undefined, error: RequestError | undefined, { log }: Call) {
  // A status error inside the pipeline can only come from the token endpoint.
  if (error?.code === 'HTTP_STATUS') return error.response as InMemoryResponse;
  const refusal = log.refusalCutBy(error);
  // The auth schemes have not seen a 401 that was cut, so it is worth another attempt.
  return response ?? (refusal?.status === 401 ? undefined : refusal);
}

/** Counts the retries of one request, and decides whether to make another. */
export class Retries {
  #hasUnsafeRewrite = false;

  constructor(
    private readonly request: HttpRequest,
    private readonly options: RetrySettings,
    public count = 0,
  ) {}

  get isAnyLeft(): boolean {
    return this.count < (this.options.limit ?? DEFAULT_LIMIT);
  }

  /** True if the request is idempotent or is declared safe, both as given and as middleware has rewritten it. */
  get isSafeToRepeat(): boolean {
    return this.#isRepeatable(this.request) && !this.#hasUnsafeRewrite;
  }

  /** An idempotency key that middleware adds or changes may differ for each attempt, so it makes no retry safe. */
  noteRewrite(sent: HttpRequest): void {
    const hasOwnKey = idempotencyKeyOf(sent) !== idempotencyKeyOf(this.request);
    this.#hasUnsafeRewrite ||= !this.#isRepeatable(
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
    const { shouldRetry, onRetry } = this.options;
    if (shouldRetry || onRetry) response?.readAhead();
    const answer = answerIn(response, error, call);
    const retryable = this.#isTransient(answer, error);
    const context = { attempt: this.count + 1, request: call.wrap(request), response, error, retryable };
    if (!(shouldRetry ? await call.scope.runHook(scope, () => shouldRetry(context)) : retryable))
      return false;

    const stated = answer && statedDelay(answer.head());
    const delay = stated ?? backOff(this.options, context, request);
    if (delay > MAX_DELAY || steadyNow() + delay >= deadline) return false;
    // Retries that a limiter paces cannot overload the server, so they do not use the retry budget.
    const isFree = isPaced && response?.status === 429 && stated !== undefined;
    if (!isFree && call.settings.pool?.retryBudget?.spend(request.origin) === false) {
      call.log.noteNoRetry("the pool's retry budget is empty");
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

  /** Makes the error say why a failure that might have been retried was not. */
  explainUnsafe(response: ReceivedResponse | undefined, error: RequestError | undefined, call: Call): void {
    const { shouldRetry, startsJob } = this.options;
    const isDue = shouldRetry !== undefined || this.#isTransient(answerIn(response, error, call), error);
    if (!this.isAnyLeft || !isDue || (response && accepts(call.settings, response.status))) return;
    const { method } = this.request;
    const declare = startsJob ? '' : `, or declare it safe with retry({ methods: ['${method}'] })`;
    if (!canSendAgain(this.request)) call.log.noteNoRetry(SPENT_STREAM);
    else if (this.#isRepeatable(this.request))
      call.log.noteNoRetry('middleware has made a request that is not safe to repeat');
    else
      call.log.noteNoRetry(
        `a ${method} is not safe to repeat; if it can be, give it an idempotencyKey()${declare}`,
      );
  }

  #isRepeatable(request: HttpRequest): boolean {
    return (
      isIdempotent(request) || (!this.options.startsJob && isListed(request.method, this.options.methods))
    );
  }

  #isTransient(answer: ReceivedResponse | undefined, error: RequestError | undefined): boolean {
    if (answer) return (this.options.statuses ?? DEFAULT_STATUSES).includes(answer.status);
    return error !== undefined && isTransient(error) && !wasTurnedAway(error);
  }
}
