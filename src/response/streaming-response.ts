import type { Readable } from 'node:stream';
import { InvalidRequestError } from '../errors.js';
import { load } from '../load.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { StreamedResponse } from '../response-types.js';
import { ignore } from '../values.js';
import { bodyTooLarge } from './body-sink.js';
import type { BodyStream, Ending } from './body-stream.js';
import type { ResponseHead } from './head.js';
import { ReceivedResponse } from './response.js';

/** Until it is handed to the caller, hooks can read its body in any way, and each finds it whole. */
export class StreamingResponse extends ReceivedResponse implements StreamedResponse {
  readonly #stream: BodyStream;
  readonly #bufferLimit: number;
  #body: Readable;
  #content: Promise<Buffer> | undefined;

  constructor(head: ResponseHead, stream: BodyStream, bufferLimit: number) {
    super(head);
    this.#stream = stream;
    this.#body = stream.readable;
    this.#bufferLimit = bufferLimit;
  }

  get body(): Readable {
    if (!this.head().log.isAnswered) this.rewind();
    return this.#body;
  }

  /** True if `json()`, `text()` or `bytes()` has taken the body. */
  get isCollected(): boolean {
    return this.#content !== undefined;
  }

  /** If the body has been read to its end, puts a new stream of the same bytes in its place. */
  rewind(): void {
    const isTaken = this.#body.readableEnded || (this.isCollected && this.#body === this.#stream.readable);
    if (!isTaken) return;
    const content = this.content();
    content.catch(ignore);
    async function* chunks() {
      yield await content;
    }
    this.#body = load.stream().Readable.from(chunks(), { objectMode: false }).on('error', ignore);
  }

  whenEnded(listener: (ending: Ending) => void): void {
    this.#stream.whenEnded(listener);
  }

  override readAhead(): void {
    this.#stream.readAhead();
  }

  content(): Promise<Buffer> {
    this.#content ??= this.#collect();
    return this.#content;
  }

  discard(): Promise<void> {
    this.#body.destroy();
    this.#stream.readable.destroy();
    return new Promise((resolve) => this.whenEnded(() => resolve()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.discard();
  }

  async #collect(): Promise<Buffer> {
    const head = this.head();
    const { readable, kept } = this.#stream;
    if (readable.readableEnded && !head.log.isAnswered) {
      if (kept) return Buffer.concat(kept);
      throw bodyTooLarge(head, this.#bufferLimit);
    }
    if (readable.readableDidRead) {
      throw new InvalidRequestError(subjectOf(head.request), [
        'the response body has already been read as a stream; read it in one way only',
      ]);
    }
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of readable as AsyncIterable<Buffer>) {
      length += chunk.length;
      if (length > this.#bufferLimit) break;
      chunks.push(chunk);
    }
    if (length <= this.#bufferLimit) return Buffer.concat(chunks, length);
    await new Promise((resolve) => this.whenEnded(resolve));
    throw head.log.stamp(bodyTooLarge(head, this.#bufferLimit));
  }
}
