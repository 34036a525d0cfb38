import type { Call, Stage } from '../call/call.js';
import { publishPause, publishQueued, publishStoreError } from '../call/diagnostics.js';
import type { Scope } from '../call/scope.js';
import { turnedAway } from '../errors.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { KeyLimiter, Refusal } from '../resilience/limiter/key-limiter.js';
import type { LimiterState } from '../resilience/limiter/limiter.js';
import { type Quota, quotaOf } from '../response/rate-limit.js';
import { StreamingResponse } from '../response/streaming-response.js';
import { steadyNow } from '../timers.js';

function throttled(request: HttpRequest, { reason, retryAfter }: Refusal): Error {
  const what =
    reason === 'queue'
      ? "the limiter's queue is full"
      : `the limiter's next permit is ${retryAfter ?? 0} ms away, past the total timeout`;
  return turnedAway(subjectOf(request), 'THROTTLED', what, retryAfter);
}

/** Waits in the queue. That time counts against no limit but `total`, and a hedge does not wait at all. */
function waitForPermit(permits: KeyLimiter, request: HttpRequest, call: Call, scope: Scope): Promise<number> {
  const deadline = scope.isHedge ? 0 : steadyNow() + call.deadline - performance.now();
  const refusal = permits.refusalFor(deadline);
  if (refusal) throw throttled(request, refusal);

  return new Promise((resolve, reject) => {
    const stopWaiting = () => {
      scope.remove(member);
      scope.clock?.resume();
    };
    const member = {
      cancel(error: unknown) {
        permits.leave(node);
        scope.remove(member);
        return void reject(error);
      },
    };
    scope.add(member);
    scope.clock?.pause();
    const node = permits.enqueue({
      deadline,
      onPermit(number) {
        stopWaiting();
        resolve(number);
      },
      onRefusal(late) {
        stopWaiting();
        reject(throttled(request, late));
      },
      onStoreError: (error) => publishStoreError(call, permits.key, error),
    });
    if (permits.queue.size > 0) publishQueued(call, permits.key, permits.queue.size);
  });
}

/** Holds a permit for each request on the wire, and tells the limiter what the server said of its quota. */
export const limiter: Stage = async (request, call, scope, next) => {
  const { keyOf, keys } = call.settings.limiter as LimiterState;
  const key = call.keyOf(request, keyOf);
  let permits = keys.get(key);
  scope.throwIfOver();
  let permit: number | undefined = permits.take() ?? (await waitForPermit(permits, request, call, scope));

  const release = (quota: Quota | undefined, stream?: StreamingResponse) => {
    if (permit === undefined) return;
    if (permits.answered(permit, quota)) publishPause(call, key, quota?.resetIn ?? 0);
    permit = undefined;
    if (stream) stream.whenEnded(() => permits.ended());
    else permits.ended();
  };
  const beforeResend = async () => {
    release(undefined);
    permits = keys.get(key);
    permit = permits.take() ?? (await waitForPermit(permits, request, call, scope));
  };

  try {
    const response = await next({ ...request, beforeResend }, call, scope);
    release(quotaOf(response.head()), response instanceof StreamingResponse ? response : undefined);
    return response;
  } finally {
    release(undefined);
  }
};
