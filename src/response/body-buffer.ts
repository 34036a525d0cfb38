import { isRequestError } from '../results/errors.js';
import { type BodySink, type BodySource, bodyTooLarge } from './body/body-sink.js';
import type { ResponseHead } from './head/head.js';
import { InMemoryResponse } from './response.js';

export interface Outcome<Value> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

// A body sent a byte at a time would otherwise take a hundred times its size in Buffer objects.
const MAX_LOOSE_CHUNKS = 4096;
const EMPTY = Buffer.alloc(0);

/** Collects a body in memory, up to a limit. */
export class BodyBuffer implements BodySink {
  readonly #chunks: Buffer[] = [];
  #merged = 0;
  #length = 0;
  #truncated = false;

  /** With `mayBeCut`, the status matters more than the body: a long body is cut, a corrupt one set aside. */
  constructor(
    private readonly head: ResponseHead,
    private readonly limit: number,
    private readonly mayBeCut: boolean,
    private readonly source: BodySource,
    private readonly outcome: Outcome<InMemoryResponse>,
  ) {}

  write(chunk: Buffer): boolean {
    const room = this.limit - this.#length;
    if (chunk.length <= room) {
      this.#keep(chunk);
      return true;
    }
    if (this.mayBeCut) {
      this.#keep(chunk.subarray(0, room));
      this.#truncated = true;
      this.source.stop();
    } else {
      this.source.cancel(bodyTooLarge(this.head, this.limit));
    }
    return false;
  }

  complete(): void {
    const chunks = this.#chunks;
    try {
      const content = chunks.length > 1 ? Buffer.concat(chunks, this.#length) : (chunks[0] ?? EMPTY);
      this.outcome.resolve(new InMemoryResponse(this.head, content, this.#truncated));
    } catch {
      // The limit was raised past what one Buffer can hold.
      this.outcome.reject(bodyTooLarge(this.head, this.#length - 1));
    }
  }

  fail(error: unknown): void {
    const code = this.mayBeCut && isRequestError(error) ? error.code : undefined;
    if (code === 'DECODE' || code === 'TOO_LARGE') {
      this.outcome.resolve(new InMemoryResponse(this.head, error as Error, false));
      return;
    }
    if (code === 'TIMEOUT' || code === 'NETWORK') {
      // The stages get the failure, so that no hook takes a part for the whole. The call can still end in this status.
      this.head.response = new InMemoryResponse(this.head, Buffer.concat(this.#chunks), true);
      this.head.cutBy = error;
    }
    this.outcome.reject(error);
  }

  #keep(chunk: Buffer): void {
    this.#length += chunk.length;
    if (this.#chunks.push(chunk) - this.#merged < MAX_LOOSE_CHUNKS) return;
    this.#merged = this.#chunks.push(Buffer.concat(this.#chunks.splice(this.#merged)));
  }
}
