import { AsyncResource } from 'node:async_hooks';
import type { Attempt } from '../call/attempt.js';
import type { Call } from '../call/call.js';
import { debugExchange } from '../call/diagnostics.js';
import type { Culprit } from '../call/gate.js';
import { DEFAULT_IDLE_TIMEOUT } from '../call/settings.js';
import type { WireSpan } from '../call/tracer.js';
import { BodyError, reasonFor } from '../request/body/stream-source.js';
import { MAX_WRITE, Upload } from '../request/body/upload.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { BodySource } from '../response/body/body-sink.js';
import { isBodiless, type ResponseHead } from '../response/head/head.js';
import type { RawHeaders } from '../response/head/raw-headers.js';
import type { ReceivedResponse } from '../response/response.js';
import { InvalidRequestError, TimeoutError, turnedAway } from '../results/errors.js';
import { inMicrotask, steadyNow } from '../runtime/timers.js';
import { translate, wasDropped } from '../transport/failures.js';
import type { Lease, TransportHandler, Wire } from '../transport/handler.js';
import { transmit } from '../transport/transmit.js';
import { ignore } from '../util/values.js';
import type { Admission, Sender } from './admission.js';
import { BodyReceiver } from './body-receiver.js';
import { hasPhaseLimits, type Phase, PhaseTimer } from './phase-timer.js';
import { ExchangeRecorder } from './recorder.js';
import { withSpanHeaders } from './span-headers.js';

/** A connection failure that came before any response head. */
export interface ConnectionFailure {
  readonly cause: unknown;
  readonly wasReused: boolean;
  /** True if the request had begun to go out. */
  readonly wasSent: boolean;
}

export interface ExchangeOutcome {
  resolve(response: ReceivedResponse): void;
  reject(error: unknown, failure?: ConnectionFailure): void;
}

/**
 * An exchange takes these states in order, except that `receiving` and `paused` alternate and any state can go to
 * `ended`. In `decoding` the body has arrived and the connection is released, but decoders or progress listeners are
 * still at work. A response from middleware or the cache starts from `unsent`.
 */
type State = 'unsent' | 'connecting' | 'sending' | 'receiving' | 'paused' | 'decoding' | 'ended';

const NOT_NEEDED = new Error('The rest of the response is not needed');

/**
 * One request on one connection. An exchange is the transport's handler and the source of the response's body. However
 * the exchange ends, it releases the connection before it reports the outcome.
 */
export class Exchange implements TransportHandler, BodySource, Sender {
  body: Buffer | Upload | null = null;
  needsNewConnection = false;
  lease: Lease | undefined;
  isOnReusedConnection = false;
  /** A response from middleware or the cache has no admission, because no request is sent. */
  admission: Admission | undefined;
  culprit: Culprit | undefined;
  /** The connection's details, which are kept only for a span or a listener of `onExchange()`. */
  wire: Wire | undefined;
  readonly #call: Call;
  #span: WireSpan | undefined;
  #recorder: ExchangeRecorder | undefined;
  #state: State = 'unsent';
  readonly #timer: PhaseTimer | undefined;
  /** The caller's async context, which is kept only if a socket's callbacks will run the user's code. */
  readonly #context: AsyncResource | undefined;
  #connectedAt: number | undefined;
  #head: ResponseHead | undefined;
  #receiver: BodyReceiver | undefined;
  #abort: (error: Error) => void = ignore;
  #resume = ignore;
  #releasing: Promise<void> | undefined;

  /** Throws if the attempt's scope has already ended. */
  constructor(
    public request: HttpRequest,
    private readonly attempt: Attempt,
    private readonly outcome: ExchangeOutcome,
  ) {
    const { call, scope } = attempt;
    scope.add(this);
    this.#call = call;
    const { timeouts, onDownloadProgress, acceptStatus } = call.settings;
    if (call.isStreamed || hasPhaseLimits(timeouts))
      this.#timer = new PhaseTimer(timeouts, call.isStreamed, (phase, time) => this.#onStall(phase, time));
    if (call.isStreamed || onDownloadProgress || acceptStatus) this.#context = new AsyncResource('reqwright');
  }

  get status(): number | undefined {
    return this.#head?.status;
  }

  send(admission: Admission, needsNewConnection: boolean, span?: WireSpan): void {
    this.#state = 'connecting';
    this.admission = admission;
    this.needsNewConnection = needsNewConnection;
    this.#span = span;
    if (this.#call.settings.exchangeListeners.length > 0) this.#recorder = new ExchangeRecorder(this.#call);
    admission.sender = this;
    this.#call.log.noteHead(undefined);
    this.replaceRequest(this.request);
    this.transmit(admission);
  }

  replaceRequest(request: HttpRequest): void {
    // A user's scheme has no known header, and may have signed any.
    const mayBeSigned = () =>
      !request.isCrossOrigin && this.#call.settings.auth.some(({ header }) => !header);
    this.request = this.#span ? withSpanHeaders(request, this.#span.headers, mayBeSigned()) : request;
    this.body = this.#bodyToSend();
    request.secrets.note(this.request);
  }

  transmit(ticket: Admission): void {
    const { settings } = this.#call;
    this.#setQueued(false);
    if (this.#span) this.#span.around(() => transmit(this, ticket, settings));
    else transmit(this, ticket, settings);
  }

  withdraw(): void {
    if (this.#state !== 'connecting') return;
    this.#setQueued(true);
    this.#releasing = this.lease?.release(false);
    this.lease = undefined;
  }

  onConnecting(): void {
    this.#setQueued(false);
    this.attempt.moveTo('connecting');
    this.#timer?.stop();
    this.#timer?.enter('connect');
  }

  onConnected(): void {
    this.#timer?.stop();
  }

  onQueued(): void {
    this.#setQueued(true);
    this.attempt.moveTo('pool');
    this.#timer?.stop();
  }

  onTurnedAway(retryAfter: number | undefined): void {
    const what = "the pool's connections are all busy, and this request would not finish in time";
    this.cancel(turnedAway(subjectOf(this.request), 'THROTTLED', what, retryAfter));
  }

  onRequestStart(abort: (error: Error) => void): void {
    if (this.#state === 'ended') {
      abort(NOT_NEEDED);
      return;
    }
    this.#abort = abort;
    this.#setQueued(false);
    if (this.#span || this.#recorder) this.wire = this.lease?.wire;
    this.attempt.moveTo('wire');
    this.#connectedAt = this.attempt.movedAt;
    this.#call.log.connectedAt = this.#connectedAt;
    // A dispatcher with its own retries can restart in the middle of a body, so the state must not move back.
    if (this.#state === 'connecting') this.#state = 'sending';
    if (this.#state === 'sending') this.#timer?.enter('headers');
  }

  onResponseStart(status: number, statusText: string, rawHeaders: RawHeaders, resume: () => void): void {
    if (this.#state === 'ended') return;
    const { request, admission } = this;
    const { log, handover, settings } = this.#call;
    const head = {
      status,
      statusText,
      rawHeaders,
      // A response may be long-lived, so its head must not keep the request's body in memory.
      request: request.body ? { ...request, body: undefined } : request,
      connectedAt: admission ? this.#connectedAt : log.connectedAt,
      arrivedAt: steadyNow(),
      log,
      handover,
      parseJson: settings.parseJson,
      quotesReason: settings.quotesReason,
      response: undefined,
      isWhole: false,
    };
    this.#state = 'receiving';
    this.#head = head;
    this.#resume = resume;
    log.noteHead(head);
    if (this.body instanceof Upload) this.attempt.moveTo('wire');
    admission?.reportHead(head);
    this.#timer?.enter('idle');
    if (this.#context) this.#context.runInAsyncScope(this.#startReceiving, this, head);
    else this.#startReceiving(head);
  }

  onResponseData(chunk: Buffer): boolean {
    if (this.#isReleased || chunk.length === 0) return true;
    this.#state = 'receiving';
    this.#timer?.touch();
    try {
      if (this.#receiver?.write(chunk) !== false || this.#state !== 'receiving') return true;
      this.#state = 'paused';
      return false;
    } catch (error) {
      this.cancel(error);
      return true;
    }
  }

  onResponseEnd(): void {
    if (this.#isReleased) return;
    this.#state = 'decoding';
    this.#release(!(this.body instanceof Upload) || this.body.finished);
    if (!this.#call.isStreamed) this.#timer?.stop();
    try {
      this.#receiver?.end();
    } catch (error) {
      this.cancel(error);
    }
  }

  onError(cause: unknown): void {
    if (this.#isReleased) return;
    // A bodiless response is complete at its head, even if a dispatcher then fails it over its content-length.
    if (this.#head && isBodiless(this.#head)) {
      this.stop();
      return;
    }
    const error = translate(cause, this.request);
    if (this.lease && wasDropped(cause)) this.culprit = { connection: this.lease };
    if (this.#receiver?.decoding && this.#call.isStreamed) {
      // The bytes that arrived before the failure are still decoded for the reader.
      this.#state = 'decoding';
      this.#release(false, error);
      this.#receiver.decoding.end(error as Error);
      return;
    }
    const failure = {
      cause,
      wasReused: this.isOnReusedConnection,
      wasSent: this.#state !== 'connecting',
    };
    this.cancel(error, this.#head ? undefined : failure);
  }

  resume(): void {
    if (this.#state !== 'paused') return;
    this.#state = 'receiving';
    this.#timer?.touch();
    this.#resume();
  }

  onRead(): void {
    this.#timer?.touch();
  }

  stop(): Promise<void> | undefined {
    return this.#end(undefined, () => this.#receiver?.sink.complete());
  }

  cancel(error: unknown, failure?: ConnectionFailure): Promise<void> | undefined {
    return this.#end(error, () =>
      this.#receiver ? this.#receiver.sink.fail(error) : this.outcome.reject(error, failure),
    );
  }

  get #isReleased(): boolean {
    return this.#state === 'decoding' || this.#state === 'ended';
  }

  #setQueued(isQueued: boolean): void {
    if (this.#recorder) this.#recorder.isQueued = isQueued;
  }

  #bodyToSend(): Buffer | Upload | null {
    const { transferCodings } = this.request;
    const body = this.#recorder ? this.#recorder.watch(this.request) : this.request.body;
    const { onUploadProgress } = this.attempt;
    if (!body) return null;
    if (body.bytes && body.bytes.length <= MAX_WRITE && !transferCodings && !onUploadProgress)
      return body.bytes;
    return new Upload(body, transferCodings ?? [], {
      onProgress: onUploadProgress && this.#call.progress?.watch(onUploadProgress),
      onError: (error) => {
        this.culprit = 'caller';
        const subject = subjectOf(this.request);
        this.cancel(error instanceof BodyError ? new InvalidRequestError(subject, [error.message]) : error);
      },
      onWaiting: (isForServer) => {
        if (this.#head || this.#state === 'ended') return;
        this.attempt.moveTo(isForServer ? 'wire' : 'body source');
        if (isForServer) this.#timer?.enter('headers');
        else this.#timer?.stop();
      },
    });
  }

  #startReceiving(head: ResponseHead): void {
    try {
      this.#receiver = new BodyReceiver(
        head,
        this.attempt,
        this,
        this.outcome,
        this.admission !== undefined,
        this.#recorder?.onDecoded,
      );
    } catch (error) {
      this.cancel(error);
    }
  }

  #onStall(phase: Phase, stalledFor: number): void {
    // Backpressure from a slow reader is not an idle timeout, but an abandoned body must not hold a socket for ever.
    const waitsForReader = this.#state !== 'receiving' && this.#receiver?.waitsForCaller;
    if (!waitsForReader || stalledFor >= DEFAULT_IDLE_TIMEOUT)
      this.cancel(new TimeoutError(subjectOf(this.request), phase, stalledFor));
  }

  #release(isWhole: boolean, error?: unknown): void {
    if (!isWhole) this.#abort(error instanceof Error ? error : NOT_NEEDED);
    this.#releasing = this.lease?.release(isWhole) ?? this.#releasing;
    if (this.body instanceof Upload) this.body.close(reasonFor(error));
  }

  #end(error: unknown, reportOutcome: () => void): Promise<void> | undefined {
    if (this.#state === 'ended') return this.#releasing;
    const wasReleased = this.#isReleased;
    this.#state = 'ended';
    this.#timer?.stop();
    this.#receiver?.decoding?.destroy();
    if (!wasReleased) this.#release(false, error);
    debugExchange?.(this.request, this.#call.log, this.#head?.status, error);
    if (this.#recorder) {
      const { request, wire } = this;
      const notifyListeners = this.#recorder.end({
        request,
        head: this.#head,
        error,
        wire,
        connectedAt: this.#connectedAt,
      });
      this.admission?.context.runInAsyncScope(inMicrotask, undefined, notifyListeners);
    }

    const leave = () => {
      this.attempt.scope.remove(this);
      this.admission?.leave();
      reportOutcome();
    };
    if (this.#releasing) this.#releasing = this.#releasing.then(leave);
    else leave();
    return this.#releasing;
  }
}
