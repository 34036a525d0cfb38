import type { FailedAttempt, RequestError } from '../errors.js';
import type { Timings } from '../response-types.js';

/** What has happened in a call so far. Its responses and errors report from it. */
export class CallLog {
  readonly startedAt = performance.now();
  connectedAt: number | undefined;
  headersAt: number | undefined;
  endedAt: number | undefined;
  /** That of the last response, even if its body failed. */
  status: number | undefined;
  /** True once the pipeline has given its response, so that no hook will read it any more. */
  isAnswered = false;
  /** Whether the call sends a body, which its errors must not keep alive. */
  hasBody = false;
  attempts = 1;
  /** Counted only under a tracer. */
  tracedRequests = 0;
  earlierAttempts: FailedAttempt[] | undefined;

  get timings(): Timings {
    const { startedAt, connectedAt, headersAt, endedAt } = this;
    return {
      connected: connectedAt === undefined ? undefined : connectedAt - startedAt,
      headers: headersAt === undefined ? undefined : headersAt - startedAt,
      total: (endedAt ?? performance.now()) - startedAt,
    };
  }

  /**
   * Adds the call's history to an error, and gives it the stack of whoever awaits the current function. V8
   * finds those frames by following promises, so a call that succeeds pays nothing for them.
   */
  stamp<Failure extends RequestError>(error: Failure): Failure {
    if (isStamped(error)) return error;
    const { attempts, earlierAttempts = [], timings } = this;
    Object.assign(error, { attempts, earlierAttempts: [...earlierAttempts], timings });
    if (earlierAttempts.length > 0) {
      const reasons = earlierAttempts.slice(-5).map(({ reason }) => reason);
      const omitted = earlierAttempts.length > reasons.length ? '…, ' : '';
      error.message += ` (${attempts} attempts; earlier: ${omitted}${reasons.join(', ')})`;
    }
    // A status error is made where the call is awaited, so its own stack serves unless the message has grown.
    if (error.code !== 'HTTP_STATUS' || earlierAttempts.length > 0)
      Error.captureStackTrace(error, this.stamp);
    if (this.hasBody) releaseFrames(error);
    return error;
  }
}

/** Until its stack is read, V8 keeps the objects of each frame, and with them the request's body. */
export function releaseFrames(error: Error): void {
  void error.stack;
}

/** Gives an error the stack above a function. */
export function captureStack(error: Error, above: (...values: never[]) => unknown): void {
  Error.captureStackTrace(error, above);
  releaseFrames(error);
}

/** True if a call has already ended in this error, as when a token provider's own request failed. */
export function isStamped(error: RequestError): boolean {
  return error.timings !== undefined;
}
