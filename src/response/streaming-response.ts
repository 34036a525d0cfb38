import type { Readable } from 'node:stream';
import { InvalidRequestError } from '../errors.js';
import { subjectOf } from '../request/secrets.js';
import type { StreamedResponse } from '../response-types.js';
import { bodyTooLarge } from './body-sink.js';
import type { BodyStream, Ending } from './body-stream.js';
import type { ResponseHead } from './head.js';
import { ReceivedResponse } from './response.js';

export class StreamingResponse extends ReceivedResponse implements StreamedResponse {
  readonly #stream: BodyStream;
  readonly #bufferLimit: number;
  #content: Promise<Buffer> | undefined;

  constructor(head: ResponseHead, stream: BodyStream, bufferLimit: number) {
    super(head);
    this.#stream = stream;
    this.#bufferLimit = bufferLimit;
  }

  get body(): Readable {
    return this.#stream.readable;
  }

  /** True if `json()`, `text()` or `bytes()` has taken the body. */
  get isCollected(): boolean {
    return this.#content !== undefined;
  }

  whenEnded(listener: (ending: Ending) => void): void {
    this.#stream.whenEnded(listener);
  }

  content(): Promise<Buffer> {
    this.#content ??= this.#collect();
    return this.#content;
  }

  discard(): Promise<void> {
    this.body.destroy();
    return new Promise((resolve) => this.whenEnded(() => resolve()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.discard();
  }

  async #collect(): Promise<Buffer> {
    if (this.body.readableDidRead) {
      throw new InvalidRequestError(subjectOf(this.head().request), [
        'the response body has already been read as a stream; read it in one way only',
      ]);
    }
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of this.body as AsyncIterable<Buffer>) {
      length += chunk.length;
      if (length > this.#bufferLimit) break;
      chunks.push(chunk);
    }
    if (length <= this.#bufferLimit) return Buffer.concat(chunks, length);
    await this.discard();
    throw this.head().log.stamp(bodyTooLarge(this.head(), this.#bufferLimit));
  }
}
