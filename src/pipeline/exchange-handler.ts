import { AsyncResource } from 'node:async_hooks';
import { InvalidRequestError, TimeoutError } from '../errors.js';
import type { Outgoing } from '../request/outgoing.js';
import { subjectOf } from '../request/secrets.js';
import { BodyFault } from '../request/source.js';
import { MAX_WRITE, Upload, type UploadObserver } from '../request/upload.js';
import type { Outcome } from '../response/body-buffer.js';
import type { DecodingObserver } from '../response/content-decoding.js';
import { isBodiless, type ResponseHead } from '../response/head.js';
import type { RawHeaders } from '../response/raw-headers.js';
import type { BodySource } from '../response/receiver.js';
import type { Reply } from '../response/response.js';
import { inMicrotask } from '../timers.js';
import { translate } from '../transport/failures.js';
import { transmit } from '../transport/transmit.js';
import { type Lease, type WireHandler, wireOf } from '../transport/wire.js';
import { ignore } from '../values.js';
import type { Call } from './call.js';
import { debugExchange } from './diagnostics.js';
import { Intake } from './intake.js';
import { type Phase, PhaseTimer, type Timed } from './phase-timer.js';
import type { Cancellable, Scope } from './scope.js';

export interface ExchangeOutcome extends Outcome<Reply> {
  /** Is asked when the connection fails before any answer. It may give something to do in place of failing. */
  recover?(cause: unknown, wasReused: boolean, hasLeft: boolean): (() => void) | undefined;
}

const LEFT_EARLY = new Error('The rest of the response is not needed');

/** One request on one connection. However it ends, the connection is released first and the outcome told after. */
export class Exchange
  implements WireHandler, BodySource, DecodingObserver, UploadObserver, Timed, Cancellable
{
  lease: Lease | undefined;
  reused = false;
  readonly #request: Outgoing;
  readonly #call: Call;
  readonly #scope: Scope;
  readonly #outcome: ExchangeOutcome;
  readonly #timer: PhaseTimer | undefined;
  /** The caller's context, where the user's code will run from a socket's callbacks. */
  readonly #context: AsyncResource | undefined;
  #upload: Upload | undefined;
  #head: ResponseHead | undefined;
  #intake: Intake | undefined;
  #abortWire: ((error: Error) => void) | undefined;
  #resumeWire = ignore;
  #isLocal = false;
  #isPaused = false;
  #isReleased = false;
  #isOver = false;
  #releasing: Promise<void> | undefined;

  /** Throws if the scope is over. */
  constructor(request: Outgoing, call: Call, scope: Scope, outcome: ExchangeOutcome) {
    scope.add(this);
    const { timeouts, onDownloadProgress, acceptStatus } = call.settings;
    this.#request = request;
    this.#call = call;
    this.#scope = scope;
    this.#outcome = outcome;
    this.#timer = PhaseTimer.create(timeouts, call.isStreamed, this);
    this.#context =
      call.isStreamed || onDownloadProgress || acceptStatus ? new AsyncResource('reqwright') : undefined;
  }

  get waitsForReader(): boolean {
    return (this.#isPaused || this.#isReleased) && this.#intake?.hasReader === true;
  }

  send(fresh: boolean): void {
    const { body, transferCodings } = this.#request;
    const { settings, log } = this.#call;
    const isOneWrite =
      body?.bytes && body.bytes.length <= MAX_WRITE && !transferCodings && !settings.onUploadProgress;
    if (body && !isOneWrite)
      this.#upload = new Upload(body, transferCodings ?? [], this, settings.onUploadProgress);
    log.connectedAt = undefined;
    log.headersAt = undefined;
    transmit(wireOf(this.#request, this.#upload, fresh), this, settings);
  }

  /** In place of `send()`: the response will be played to this handler by middleware. */
  answerLocally(): void {
    this.#isLocal = true;
  }

  onConnecting(): void {
    this.#timer?.enter('connect');
  }

  onConnect(abort: (error: Error) => void): void {
    if (this.#isOver) {
      abort(LEFT_EARLY);
      return;
    }
    this.#abortWire = abort;
    this.#scope.requestsSent++;
    this.#call.log.connectedAt = performance.now();
    if (!this.#head) this.#timer?.enter('headers');
  }

  onUploadWaiting(onServer: boolean): void {
    if (this.#head || this.#isOver) return;
    if (onServer) this.#timer?.enter('headers');
    else this.#timer?.stop();
  }

  onUploadError(error: unknown): void {
    this.cancel(
      error instanceof BodyFault ? new InvalidRequestError(subjectOf(this.#request), [error.message]) : error,
    );
  }

  onHeaders(status: number, rawHeaders: RawHeaders, resume: () => void, statusText: string): boolean {
    if (this.#isOver || status < 200) return true;
    const { log, settings } = this.#call;
    const head = {
      status,
      statusText,
      rawHeaders,
      request: this.#request,
      log,
      parseJson: settings.parseJson,
    };
    log.headersAt = performance.now();
    this.#head = head;
    this.#resumeWire = resume;
    this.#timer?.enter('idle');
    if (this.#context) this.#context.runInAsyncScope(this.#openIntake, this, head);
    else this.#openIntake(head);
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (this.#isOver || chunk.length === 0) return true;
    this.#timer?.touch();
    try {
      this.#isPaused = this.#intake?.write(chunk) === false && !this.#isOver;
    } catch (error) {
      this.cancel(error);
    }
    return !this.#isPaused;
  }

  onComplete(): void {
    if (this.#isReleased) return;
    this.#release(this.#upload?.finished ?? true);
    if (!this.#call.isStreamed) this.#timer?.stop();
    try {
      this.#intake?.end();
    } catch (error) {
      this.cancel(error);
    }
  }

  onError(cause: unknown): void {
    if (this.#isReleased) return;
    // undici takes the content-length of a 304 for a body that is missing.
    if (this.#head && isBodiless(this.#head)) {
      this.stop();
      return;
    }
    const recover = this.#head
      ? undefined
      : this.#outcome.recover?.(cause, this.reused, this.#abortWire !== undefined);
    this.#finish(true, translate(cause, this.#request), recover);
  }

  onTimeout(phase: Phase, limit: number): void {
    this.cancel(new TimeoutError(subjectOf(this.#request), phase, limit));
  }

  onDecoderError(error: unknown): void {
    this.cancel(error);
  }

  onDecoderDrain(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#timer?.touch();
    // Not at once: undici's parser may be on the stack, and it cannot be entered twice.
    inMicrotask(() => this.#isReleased || this.#resumeWire());
  }

  onRead(): void {
    this.#timer?.touch();
  }

  resume(): void {
    if (this.#intake?.decoding) this.#intake.decoding.resume();
    else this.onDecoderDrain();
  }

  stop(): Promise<void> | undefined {
    return this.#finish(false, undefined, undefined);
  }

  cancel(error: unknown): Promise<void> | undefined {
    return this.#finish(true, error, undefined);
  }

  #openIntake(head: ResponseHead): void {
    try {
      this.#intake = new Intake(head, this.#call, this, this.#outcome, this.#isLocal);
    } catch (error) {
      this.cancel(error);
    }
  }

  #release(isWhole: boolean, error?: unknown): void {
    this.#isReleased = true;
    if (!isWhole) this.#abortWire?.(error instanceof Error ? error : LEFT_EARLY);
    this.#releasing = this.lease?.release(isWhole);
    this.#upload?.close();
  }

  #finish(hasFailed: boolean, error: unknown, recover: (() => void) | undefined): Promise<void> | undefined {
    if (this.#isOver) return this.#releasing;
    this.#isOver = true;
    this.#timer?.stop();
    this.#intake?.decoding?.destroy();
    if (!this.#isReleased) this.#release(false, error);
    debugExchange?.(this.#request, this.#call.log, this.#head?.status, error);

    if (this.#releasing) this.#releasing = this.#releasing.then(() => this.#tell(hasFailed, error, recover));
    else this.#tell(hasFailed, error, recover);
    return this.#releasing;
  }

  #tell(hasFailed: boolean, error: unknown, recover: (() => void) | undefined): void {
    this.#scope.remove(this);
    if (recover) recover();
    else if (!this.#intake) this.#outcome.reject(error);
    else if (hasFailed) this.#intake.receiver.fail(error);
    else this.#intake.receiver.complete();
  }
}
