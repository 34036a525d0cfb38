import type { Call, Stage } from '../call/call.js';
import { publishPause, publishQueued, publishStoreError } from '../call/diagnostics.js';
import type { Scope } from '../call/scope.js';
import { turnedAway } from '../errors.js';
import type { ArrivedHead, HttpRequest } from '../request/http-request.js';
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
  let permits: KeyLimiter | undefined;
  let unanswered: number | undefined;

  const acquire = (): Promise<void> | undefined => {
    scope.throwIfOver();
    const ofKey = keys.get(key);
    const hold = (permit: number) => {
      permits = ofKey;
      unanswered = permit;
    };
    const permit = ofKey.take();
    if (permit !== undefined) return void hold(permit);
    return waitForPermit(ofKey, request, call, scope).then(hold).then(request.afterQueue);
  };
  const noteAnswer = (quota: Quota | undefined) => {
    if (unanswered !== undefined && permits?.answered(unanswered, quota))
      publishPause(call, key, quota?.resetIn ?? 0);
    unanswered = undefined;
  };
  const release = () => {
    noteAnswer(undefined);
    permits?.ended();
    permits = undefined;
  };
  const onResponseHead = (head: ArrivedHead) => {
    noteAnswer(quotaOf(head));
    request.onResponseHead?.(head);
  };
  const beforeResend = async () => {
    release();
    await acquire();
  };

  try {
    const waiting = acquire();
    if (waiting) await waiting;
    const response = await next({ ...request, onResponseHead, beforeResend }, call, scope);
    if (response instanceof StreamingResponse) response.whenEnded(release);
    else release();
    return response;
  } catch (error) {
    release();
    throw error;
  }
};
