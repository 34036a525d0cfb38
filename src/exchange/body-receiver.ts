import type { Attempt } from '../call/attempt.js';
import type { ProgressReporter } from '../call/progress.js';
import { accepts, DEFAULT_MAX_BUFFERED } from '../call/settings.js';
import type { Progress } from '../request/body/upload.js';
import { type BodySink, type BodySource, bodyTooLarge } from '../response/body/body-sink.js';
import { BodyStream } from '../response/body/body-stream.js';
import { BodyBuffer, type Outcome } from '../response/body-buffer.js';
import { codingsOf, Decoding } from '../response/decoding/content-decoding.js';
import { isBodiless, isRedirect, type ResponseHead } from '../response/head/head.js';
import { declaredLength } from '../response/head/raw-headers.js';
import type { ReceivedResponse } from '../response/response.js';
import { StreamingResponse } from '../response/streaming-response.js';
import { inMicrotask } from '../runtime/timers.js';
import { ignore } from '../util/values.js';

const MAX_ERROR_BODY = 1024 * 1024;

/** Takes in one response body: counts it, decodes it, and buffers or streams it as the call and status ask. */
export class BodyReceiver {
  readonly sink: BodySink;
  readonly decoding: Decoding | undefined;
  readonly #source: BodySource;
  readonly #length: number | undefined;
  readonly #onProgress: ((progress: Progress) => void) | undefined;
  /** A stream ends only after its progress listeners settle, as a listener's error could not fail the call later. */
  readonly #progress: ProgressReporter | undefined;
  #received = 0;

  /** `isFromServer` is false for a response from middleware or the cache, whose body is already decoded. */
  constructor(
    private readonly head: ResponseHead,
    { call: { settings, isStreamed, progress }, maxRedirects }: Attempt,
    source: BodySource,
    outcome: Outcome<ReceivedResponse>,
    isFromServer: boolean,
    private readonly onDecoded?: (chunk: Buffer) => void,
  ) {
    this.#source = source;
    if (isFromServer && maxRedirects !== undefined && isRedirect(head)) {
      // A redirect's body is not needed. The connection is reused only if the body arrived with the headers.
      this.sink = new BodyBuffer(head, MAX_ERROR_BODY, true, source, outcome);
      this.onDecoded = undefined;
      inMicrotask(() => source.stop());
      return;
    }

    const hasBody = !isBodiless(head);
    const codings = hasBody && isFromServer ? codingsOf(head.rawHeaders, settings) : undefined;
    if (codings) {
      const output = {
        write: (chunk: Buffer) => this.#deliver(chunk),
        end: (failure?: Error) => (failure ? source.cancel(failure) : this.#complete()),
      };
      this.decoding = new Decoding(codings, output, head.request, source, isStreamed);
    }
    this.#length = !hasBody ? 0 : isFromServer ? declaredLength(head.rawHeaders) : undefined;

    const bufferLimit = settings.maxResponseSize ?? DEFAULT_MAX_BUFFERED;
    if (!accepts(settings, head.status)) {
      this.sink = new BodyBuffer(head, Math.min(bufferLimit, MAX_ERROR_BODY), true, source, outcome);
      return;
    }

    const limit = isStreamed ? (settings.maxResponseSize ?? Infinity) : bufferLimit;
    if (!codings && (this.#length ?? 0) > limit) throw bodyTooLarge(head, limit);
    this.#onProgress = settings.onDownloadProgress && progress?.watch(settings.onDownloadProgress);
    if (isStreamed) {
      const stream = new BodyStream(head, limit, bufferLimit, {
        resume: () => (this.decoding ?? source).resume(),
        onRead: () => source.onRead(),
        stop: () => source.stop(),
        cancel: (error) => source.cancel(error),
      });
      this.sink = stream;
      this.#progress = progress;
      outcome.resolve(new StreamingResponse(head, stream, bufferLimit));
    } else {
      this.sink = new BodyBuffer(head, limit, false, source, outcome);
    }
  }

  /** True if a reader or a progress listener is at work, however slowly. */
  get waitsForCaller(): boolean {
    return this.sink instanceof BodyStream && (this.sink.hasReader || this.#progress?.isPending === true);
  }

  /** Returns false to ask for a pause. Throws what the progress listener throws. */
  write(chunk: Buffer): boolean {
    this.#received += chunk.length;
    this.#onProgress?.({ bytes: this.#received, total: this.#length });
    // Never pause on the last bytes: if the server then closed the connection, undici would report a truncated body.
    return (
      (this.decoding ? this.decoding.write(chunk) : this.#deliver(chunk)) || this.#received === this.#length
    );
  }

  end(): void {
    if (this.#received === 0) this.#onProgress?.({ bytes: 0, total: this.#length });
    if (this.decoding) this.decoding.end();
    else this.#complete();
  }

  #deliver(chunk: Buffer): boolean {
    this.onDecoded?.(chunk);
    return this.sink.write(chunk);
  }

  #complete(): void {
    this.head.isWhole = true;
    if (this.#progress?.isPending) this.#progress.settled().then(() => this.#source.stop(), ignore);
    else this.#source.stop();
  }
}
