import { AsyncResource } from 'node:async_hooks';
import type { Body } from './body.js';
import { type Coding, compressChunks } from './compression.js';
import { BodyError } from './stream-source.js';

/** How far a transfer has come. */
export interface Progress {
  /** The bytes so far. They start again from 0 when a body is sent or fetched anew. */
  readonly bytes: number;
  /** The bytes in all, or `undefined` if that is not known. */
  readonly total: number | undefined;
}

export interface UploadListeners {
  readonly onProgress?: ((progress: Progress) => void) | undefined;
  /** The body's source failed, or the progress listener threw. */
  onError(error: unknown): void;
  /** The upload waits: for the server, or else for its own source. */
  onWaiting?(isForServer: boolean): void;
}

/** Larger bodies are written in pieces, so that an early answer can stop the rest. */
export const MAX_WRITE = 1024 * 1024;
const PROGRESS_STEP = 64 * 1024;

/** One sending of a body. Nothing is read until the connection asks for it. */
export class Upload implements AsyncIterable<Buffer> {
  /** True once the connection has taken the last byte. */
  finished = false;
  #closed = false;
  readonly #closers: ((reason?: unknown) => void)[] = [];
  // The connection asks in the context of whichever call opened it, not in that of the user's source.
  readonly #context = new AsyncResource('reqwright');

  constructor(
    private readonly body: Body,
    private readonly transferCodings: readonly Coding[],
    private readonly listeners: UploadListeners,
  ) {}

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    const chunks = this.#chunks();
    return { next: () => this.#context.runInAsyncScope(chunks.next, chunks) };
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    try {
      this.#throwIfClosed();
      this.listeners.onWaiting?.(false);
      // Each layer costs several promises for every chunk, so only those that are needed are put on.
      const { bytes, length } = this.body;
      let chunks = this.body.open(this.#addCleanup);
      if (!bytes && length !== undefined) chunks = ofExactLength(chunks, length);
      if (bytes || this.listeners.onProgress) chunks = this.#inPieces(chunks);
      for (const coding of this.transferCodings) chunks = compressChunks(chunks, coding, this.#addCleanup);
      for await (const chunk of chunks) {
        this.#throwIfClosed();
        this.listeners.onWaiting?.(true);
        yield chunk;
        this.listeners.onWaiting?.(false);
      }
      // Closing a source can look like its end, and a cut body must not go out as a whole one.
      this.#throwIfClosed();
      this.finished = true;
      this.listeners.onWaiting?.(true);
    } catch (error) {
      if (!this.#closed) this.listeners.onError(error);
      throw new Error('The upload was stopped');
    }
  }

  /** Closes the source, even if a read from it is pending. */
  close(reason?: unknown): void {
    this.#closed = true;
    for (const close of this.#closers.splice(0)) close(reason);
  }

  readonly #addCleanup = (close: () => void): void => {
    if (this.#closed) close();
    else this.#closers.push(close);
  };

  #throwIfClosed(): void {
    if (this.#closed) throw new Error('The upload was closed');
  }

  async *#inPieces(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
    const { onProgress } = this.listeners;
    const total = this.body.length;
    const step = onProgress ? PROGRESS_STEP : MAX_WRITE;
    let bytes = 0;
    for await (const chunk of chunks) {
      for (let start = 0; start < chunk.length; start += step) {
        const piece = chunk.length <= step ? chunk : chunk.subarray(start, start + step);
        bytes += piece.length;
        this.#throwIfClosed();
        onProgress?.({ bytes, total });
        yield piece;
      }
    }
    if (bytes === 0) onProgress?.({ bytes, total });
  }
}

/** Holds the last chunk back until the source ends, so that a server never gets a cut body as a whole one. */
async function* ofExactLength(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  length: number,
): AsyncGenerator<Buffer> {
  let seen = 0;
  let last: Buffer | undefined;
  for await (const chunk of chunks) {
    seen += chunk.length;
    if (seen > length) break;
    if (seen < length) yield chunk;
    else last ??= chunk;
  }
  if (seen !== length) {
    const found = seen > length ? 'is longer' : `ended after ${seen}`;
    throw new BodyError(`the body should have ${length} bytes, but ${found}; correct its content-length`);
  }
  if (last) yield last;
}
