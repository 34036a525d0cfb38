import { claim, discard, reasonFor } from '../request/body/stream-source.js';
import type { HttpRequest } from '../request/http-request.js';
import type { KeyOf } from '../request/prepared-request.js';
import { type PreparedRequest, UNWRAP, WRAP } from '../request/prepared-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { Handover } from '../response/head/head.js';
import type { HeadOnlyResponse } from '../response/head-only-response.js';
import { AbortError, InvalidRequestError, isRequestError } from '../results/errors.js';
import { steadyNow } from '../runtime/timers.js';
import { describe, hasMethod, ignoreRejection } from '../util/values.js';
import { CallLog } from './call-log.js';
import { CallScope } from './call-scope.js';
import { publisher } from './diagnostics.js';
import { ProgressReporter } from './progress.js';
import type { Scope } from './scope.js';
import type { CallSettings } from './settings.js';
import { isBegunByAuthScheme } from './token-calls.js';

const publishStart = publisher('reqwright:request:start');
const publishEnd = publisher('reqwright:request:end');

/** One use of a terminal: all that it holds between `begin()` and `succeed()` or `fail()`. */
export class Call {
  readonly request: HttpRequest;
  readonly scope: CallScope;
  readonly log: CallLog;
  /** True if it fetches a token or a signature for another call. */
  readonly fetchesCredentials: boolean;
  handover: Handover = { isDone: false };
  /** It exists only if there is a progress listener. */
  readonly progress: ProgressReporter | undefined;

  constructor(
    readonly settings: CallSettings,
    private readonly prepared: PreparedRequest,
    readonly isStreamed: boolean,
  ) {
    this.request = prepared[UNWRAP]();
    this.fetchesCredentials = settings.isTokenRequest || isBegunByAuthScheme();
    this.scope = new CallScope(settings, this.request);
    this.log = new CallLog(this.scope.startedAt, this.request.body !== undefined, settings.isTokenRequest);
    if (settings.onUploadProgress || settings.onDownloadProgress)
      this.progress = new ProgressReporter(this.scope);
  }

  /** Throws if a signal has aborted already; `fail()` must still follow. */
  begin(parent: Scope | undefined): void {
    this.request.body?.oneShots.forEach(claim);
    this.request.secrets.note(this.request);
    this.settings.pool?.retryBudget?.earn(this.request.origin);
    publishStart(this, () => ({}));
    this.scope.attach(parent);
  }

  /** Gives a promise if work was left over, such as a response that middleware dropped. */
  succeed(status: number): Promise<unknown> | undefined {
    const leftovers = this.scope.close(
      () => new AbortError(subjectOf(this.request), new Error('The call has ended')),
    );
    this.#end(status, undefined, status < 400);
    return leftovers;
  }

  /** Gives the error to throw. A `RequestError` gets the call's history, and any other error stays as it is. */
  fail(error: unknown, status = this.log.status): unknown {
    this.scope.cancel(error);
    this.#end(status, error, false);
    return error;
  }

  /** A request as the user's code gets it. */
  wrap(request: HttpRequest): PreparedRequest {
    return request === this.request ? this.prepared : this.prepared[WRAP](request);
  }

  /** The name that the user's `key()` or `partition()` gives a request. With no such function, it is the origin. */
  nameBy(namer: KeyOf | undefined, request: HttpRequest, label = 'key()'): string {
    if (!namer) return request.origin;
    // The name may be made of a provider's token, which has to be known to be masked.
    request.secrets.note(request);
    const name = ignoreRejection(namer(this.wrap(request)));
    if (typeof name === 'string') return name;
    throw new InvalidRequestError(subjectOf(request), [`${label} gave ${describe(name)}; return a string`]);
  }

  /** A request that the user's code gave back. */
  unwrap(value: unknown, giver: string): HttpRequest {
    const request = hasMethod(value, UNWRAP) && (value as PreparedRequest)[UNWRAP]();
    if (request) return request;
    throw new InvalidRequestError(subjectOf(this.request), [
      `${giver} gave ${describe(value)} for the request; pass on the one it got, or a copy made by its with()`,
    ]);
  }

  #end(status: number | undefined, error: unknown, hasSucceeded: boolean): void {
    const { log, request } = this;
    log.endedAt = steadyNow();
    this.scope.detach();
    for (const stream of request.body?.oneShots ?? []) discard(stream, reasonFor(error));
    if (isRequestError(error)) {
      log.stamp(error);
      // A hook's own call, such as a provider's token request, may have failed. Its response is not this call's.
      if ((error.received as HeadOnlyResponse | undefined)?.head?.().log !== log)
        Reflect.deleteProperty(error, 'received');
    }
    publishEnd(this, () => ({ status, error, attempts: log.attempts, timings: log.timings }));
    request.secrets.releaseBodies(hasSucceeded);
  }
}
