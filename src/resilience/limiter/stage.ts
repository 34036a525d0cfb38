import type { Attempt, Stage } from '../../call/attempt.js';
import { publisher } from '../../call/diagnostics.js';
import type { Gate, Step } from '../../call/gate.js';
import type { Ticket } from '../../load-control/queue.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { KeyOf } from '../../request/prepared-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import type { ResponseHead } from '../../response/head/head.js';
import { quotaOf } from '../../response/head/rate-limit.js';
import { turnedAway } from '../../results/errors.js';
import type { StateByKey } from '../state-by-key.js';
import type { KeyLimiter, Permit, PermitWaiter, Refusal } from './key-limiter.js';

const publishQueued = publisher('reqwright:limiter:queued');
const publishPause = publisher('reqwright:limiter:pause');
const publishStoreError = publisher('reqwright:limiter:store-error');

function throttled(request: HttpRequest, { reason, retryAfter }: Refusal): Error {
  const what = {
    queue: "the limiter's queue is full",
    deadline: `the limiter's next permit is ${retryAfter ?? 0} ms away, past the total timeout`,
    overload: "the limiter's queue is too long for this request to finish within its total timeout",
  }[reason];
  return turnedAway(subjectOf(request), 'THROTTLED', what, retryAfter);
}

/** Gets a permit for one request, and tells the limiter what the server said of its quota. */
class PermitGate implements Gate {
  #permit: Permit | undefined;
  #waiter: PermitWaiter | undefined;

  constructor(
    private readonly keys: StateByKey<KeyLimiter>,
    private readonly key: string,
    private readonly request: HttpRequest,
    private readonly attempt: Attempt,
  ) {}

  enter(ticket: Ticket): Promise<void> | undefined {
    const { key, request, attempt } = this;
    const permits = this.keys.get(key);
    this.#permit ??= permits.take(ticket);
    if (this.#permit) return undefined;
    const refusal = permits.refusalFor(ticket);
    if (refusal) throw throttled(request, refusal);

    return new Promise((resolve, reject) => {
      this.#waiter = {
        ticket,
        onPermit: (permit) => {
          this.#permit = permit;
          resolve();
        },
        onRefusal: (late) => reject(throttled(request, late)),
        onTooLate: (retryAfter) => reject(throttled(request, { reason: 'overload', retryAfter })),
        onStoreError: (error) => this.#reportStoreError(error),
      };
      permits.enqueue(this.#waiter);
      if (permits.queue.size > 0) publishQueued(attempt.call, () => ({ key, queued: permits.queue.size }));
    });
  }

  delay(step: Step): number {
    return this.#permit?.limiter.delay(step === 'send') ?? 0;
  }

  claim(step: Step): void {
    this.#permit?.limiter.use(this.#permit, step === 'send');
  }

  onHead(head: ResponseHead): void {
    if (head.status === 429) this.attempt.report('isPaced');
    const onError = (error: unknown) => this.#reportStoreError(error);
    const duration = this.#permit?.limiter.recordAnswer(this.#permit, quotaOf(head), onError);
    if (duration !== undefined) publishPause(this.attempt.call, () => ({ key: this.key, duration }));
  }

  leave(): void {
    const permit = this.#permit;
    this.#permit = undefined;
    if (this.#waiter) this.keys.get(this.key).dequeue(this.#waiter);
    permit?.limiter.release(permit);
  }

  #reportStoreError(error: unknown): void {
    publishStoreError(this.attempt.call, () => ({ key: this.key, error }));
  }
}

/** Makes each request hold a permit while it is on the wire. */
export function limiterStage(key: KeyOf | undefined, keys: StateByKey<KeyLimiter>): Stage {
  return async (request, attempt, next) => {
    const gate = new PermitGate(keys, attempt.call.nameBy(key, request), request, attempt);
    return await next(request, attempt.with({ gate }));
  };
}
