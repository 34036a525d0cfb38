import type { CallReport, ResponseHead } from '../response/head/head.js';
import { HeadOnlyResponse } from '../response/head-only-response.js';
import type { InMemoryResponse } from '../response/response.js';
import { belongsToFinishedCall, releaseFrames } from '../results/error-stacks.js';
import type { FailedAttempt, RequestError } from '../results/errors.js';
import type { Timings } from '../results/responses.js';
import { steadyNow } from '../runtime/timers.js';

/** What has happened in a call so far. Responses, errors and diagnostics report from it. */
export class CallLog implements CallReport {
  connectedAt: number | undefined;
  headersAt: number | undefined;
  endedAt: number | undefined;
  /** The status of the last response, even if its body failed. */
  status: number | undefined;
  /** The head of the response to the last request. It is dropped as soon as the call goes on to another request. */
  lastHead: ResponseHead | undefined;
  attempts = 1;
  whyNotRetried = '';
  /** How many requests have had a span. */
  tracedRequests = 0;
  readonly #earlierAttempts: FailedAttempt[] = [];

  /** `hasBody` tells whether the call sends a body, which its errors must not keep alive. */
  constructor(
    private readonly startedAt: number,
    private readonly hasBody: boolean,
    private readonly isTokenRequest = false,
  ) {}

  /** Makes this the call's last response, or with `undefined` notes that a new request has none yet. */
  noteHead(head: ResponseHead | undefined): void {
    this.connectedAt = head?.connectedAt;
    this.headersAt = head?.arrivedAt;
    this.status = head?.status;
    this.lastHead = head;
    this.whyNotRetried = '';
  }

  noteRetry(failed: FailedAttempt): void {
    this.#earlierAttempts.push(failed);
    this.attempts++;
    this.lastHead = undefined;
  }

  noteNoRetry(why: string): void {
    this.whyNotRetried = `; not retried, as ${why}`;
  }

  /** The response with an error status whose body this failure has cut, if there is one. That status still stands. */
  refusalCutBy(error: unknown): InMemoryResponse | undefined {
    const head = this.lastHead;
    return head?.cutBy && head.cutBy === error && head.status >= 400
      ? (head.response as InMemoryResponse)
      : undefined;
  }

  get timings(): Timings {
    const { startedAt, connectedAt, headersAt, endedAt } = this;
    return {
      connected: connectedAt === undefined ? undefined : connectedAt - startedAt,
      headers: headersAt === undefined ? undefined : headersAt - startedAt,
      total: (endedAt ?? steadyNow()) - startedAt,
    };
  }

  /** What an error's message says of the attempts before the last; empty if there were none. */
  get history(): string {
    const earlier = this.#earlierAttempts;
    if (earlier.length === 0) return '';
    const reasons = earlier.slice(-5).map(({ reason }) => reason);
    const omitted = earlier.length > reasons.length ? '…, ' : '';
    return ` (${this.attempts} attempts; earlier: ${omitted}${reasons.join(', ')})`;
  }

  /**
   * Adds the call's history to an error, and gives it the stack of whoever awaits the current function. V8
   * finds those frames by following promises, so a call that succeeds pays nothing for them.
   */
  stamp<Failure extends RequestError>(error: Failure, head = this.lastHead): Failure {
    if (belongsToFinishedCall(error)) return error;
    const { attempts, timings, history } = this;
    Object.assign(error, { attempts, earlierAttempts: [...this.#earlierAttempts], timings });
    // A caller would take the token endpoint's response for the API's.
    if (head && !this.isTokenRequest) {
      const value = (head.isWhole && head.response) || new HeadOnlyResponse(head);
      // Not enumerable, as the headers of a success can hold secrets under any name, such as an upload's address.
      Object.defineProperty(error, 'received', { value, configurable: true });
    }
    // A status error is made where the call is awaited, and with its history.
    if (error.code !== 'HTTP_STATUS' || !error.message.includes(history)) {
      const isOfRefusal = head && head.status >= 400 && error.code !== 'HTTP_STATUS';
      error.message +=
        history + this.whyNotRetried + (isOfRefusal ? `; the last status was ${head.status}` : '');
      Error.captureStackTrace(error, this.stamp);
    }
    if (this.hasBody) releaseFrames(error);
    return error;
  }
}
