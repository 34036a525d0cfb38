import { AbortError, InvalidRequestError, isRequestError } from '../errors.js';
import { claim, discard, reasonFor } from '../request/body/stream-source.js';
import type { HttpRequest } from '../request/http-request.js';
import { type PreparedRequest, UNWRAP, WRAP } from '../request/prepared-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { KeyOf } from '../resilience/shared-state.js';
import { CallLog } from '../response/call-log.js';
import type { ReceivedResponse } from '../response/response.js';
import { describe, hasMethod, ignoreRejection } from '../values.js';
import { CallScope } from './call-scope.js';
import { publishEnd, publishStart } from './diagnostics.js';
import { ProgressReporter } from './progress.js';
import type { Scope } from './scope.js';
import type { Settings } from './settings.js';

/** The pipeline, or the rest of it as a stage sees it. */
export type Next = (request: HttpRequest, call: Call, scope: Scope) => Promise<ReceivedResponse>;

/** One step of the pipeline. Whatever it waits for must end when `scope` does. */
export type Stage = (request: HttpRequest, call: Call, scope: Scope, next: Next) => Promise<ReceivedResponse>;

/** One use of a terminal: all that it holds between `begin()` and `succeed()` or `fail()`. */
export class Call {
  readonly request: HttpRequest;
  readonly scope: CallScope;
  readonly log = new CallLog();
  /** When the `total` limit runs out, on the clock of `performance.now()`. */
  deadline = Infinity;
  /** Only where there is a progress listener. */
  readonly progress: ProgressReporter | undefined;

  constructor(
    readonly settings: Settings,
    private readonly prepared: PreparedRequest,
    readonly isStreamed: boolean,
  ) {
    this.request = prepared[UNWRAP]();
    this.log.hasBody = this.request.body !== undefined;
    this.scope = new CallScope(settings, this.request);
    if (settings.onUploadProgress || settings.onDownloadProgress)
      this.progress = new ProgressReporter(this.scope);
  }

  /** Throws if a signal has aborted already; `fail()` must still follow. */
  begin(): void {
    this.request.body?.oneShots.forEach(claim);
    this.request.secrets.note(this.request);
    publishStart(this);
    this.scope.attach();
  }

  /** Gives a promise if work was left over, such as a response that middleware dropped. */
  succeed(status: number): Promise<unknown> | undefined {
    const leftovers = this.scope.close(
      () => new AbortError(subjectOf(this.request), new Error('The call has ended')),
    );
    this.#end(undefined);
    publishEnd(this, status, undefined);
    this.request.secrets.releaseBodies(status < 400);
    return leftovers;
  }

  /** Gives the error to throw: ours with the call's history added, the user's as it is. */
  fail(error: unknown, status = this.log.status): unknown {
    this.scope.cancel(error);
    this.#end(error);
    if (isRequestError(error)) this.log.stamp(error);
    publishEnd(this, status, error);
    this.request.secrets.releaseBodies(false);
    return error;
  }

  /** A request as the user's code gets it. */
  wrap(request: HttpRequest): PreparedRequest {
    return request === this.request ? this.prepared : this.prepared[WRAP](request);
  }

  /** What a limiter, a breaker or a cache files a request under. */
  keyOf(request: HttpRequest, keyOf: KeyOf | undefined, name = 'key()'): string {
    if (!keyOf) return request.origin;
    // So that a key which is made of a provider's token can be masked.
    request.secrets.note(request);
    const key = ignoreRejection(keyOf(this.wrap(request)));
    if (typeof key === 'string') return key;
    throw new InvalidRequestError(subjectOf(request), [`${name} gave ${describe(key)}; return a string`]);
  }

  /** This call as the stages below one see it, with some settings changed. It is not for ending the call. */
  withSettings(changes: Partial<Settings>): Call {
    return Object.create(this, { settings: { value: { ...this.settings, ...changes } } });
  }

  /** A request that the user's code gave back. */
  unwrap(value: unknown, giver: string): HttpRequest {
    const request = hasMethod(value, UNWRAP) && (value as PreparedRequest)[UNWRAP]();
    if (request) return request;
    throw new InvalidRequestError(subjectOf(this.request), [
      `${giver} gave ${describe(value)} for the request; pass on the one it got, or a copy made by its with()`,
    ]);
  }

  #end(error: unknown): void {
    this.log.endedAt = performance.now();
    this.scope.detach();
    for (const stream of this.request.body?.oneShots ?? []) discard(stream, reasonFor(error));
  }
}
