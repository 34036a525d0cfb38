import { AsyncResource } from 'node:async_hooks';
import type { Readable } from 'node:stream';
import { isRequestError } from '../errors.js';
import { load } from '../load.js';
import { ignore } from '../values.js';
import { type BodySink, type BodySource, bodyTooLarge } from './body-sink.js';
import type { ResponseHead } from './head.js';

/** How a streamed body ended. A reader that leaves early is no failure. */
export type Ending = { readonly failed: false } | { readonly failed: true; readonly error: unknown };

// Below the size of a socket's read, so that chunks do not queue up to be copied into one.
const HIGH_WATER_MARK = 32 * 1024;

/** Hands a body to its reader through a `Readable`, at the reader's pace. */
export class BodyStream implements BodySink {
  readonly readable: Readable;
  /** A copy of the body for as long as hooks may read it. `undefined` past that, or past the limit of a buffer. */
  kept: Buffer[] | undefined = [];
  /** Dropped at the end, so that a response that is kept does not keep its request. */
  #source: BodySource | undefined;
  #isReadingAhead = false;
  #length = 0;
  #ending: Ending | undefined;
  #onEnded: ((ending: Ending) => void)[] = [];
  // Data arrives in the context of whichever call opened the connection.
  readonly #context = new AsyncResource('reqwright');

  constructor(
    private readonly head: ResponseHead,
    private readonly limit: number,
    private readonly bufferLimit: number,
    source: BodySource,
  ) {
    this.#source = source;
    this.readable = new (load.stream().Readable)({
      highWaterMark: HIGH_WATER_MARK,
      read: () => this.#source?.resume(),
      destroy: (error, done) => {
        Promise.resolve(this.#source?.stop()).then(() => done(error));
      },
    });
    // A body that nobody reads has no listener, and its failure must not end the process.
    this.readable.on('error', ignore);

    const read = this.readable.read.bind(this.readable);
    Object.defineProperty(this.readable, 'read', {
      writable: true,
      configurable: true,
      value: (size?: number) => {
        const chunk: unknown = read(size);
        if (chunk !== null) this.#source?.onRead();
        if (this.#ending?.failed && size !== 0 && (chunk === null || this.readable.readableLength === 0)) {
          this.readable.destroy(this.#ending.error as Error);
        }
        return chunk;
      },
    });
  }

  /** True if a loop, pipe or listener is attached, however slowly it reads. */
  get hasReader(): boolean {
    return this.readable.listenerCount('data') + this.readable.listenerCount('readable') > 0;
  }

  /** Calls back when the connection has been released, before the reader learns of it. */
  whenEnded(listener: (ending: Ending) => void): void {
    if (this.#ending) listener(this.#ending);
    else this.#onEnded.push(listener);
  }

  /** Takes the body in without waiting for a reader, for as long as a copy is kept. */
  readAhead(): void {
    this.#isReadingAhead = true;
    this.#source?.resume();
  }

  write(chunk: Buffer): boolean {
    this.#length += chunk.length;
    if (this.#length > this.limit) {
      this.#source?.cancel(bodyTooLarge(this.head, this.limit));
      return false;
    }
    if (this.head.log.isAnswered || this.#length > this.bufferLimit) this.kept = undefined;
    this.kept?.push(chunk);
    return this.#push(chunk) || (this.#isReadingAhead && this.kept !== undefined);
  }

  complete(): void {
    this.#end({ failed: false });
    if (!this.readable.destroyed) this.#push(null);
  }

  fail(error: unknown): void {
    this.#end({ failed: true, error });
    // What arrived before a cut is still delivered, so the result does not depend on the reader's pace.
    const wasCut = isRequestError(error) && (error.code === 'NETWORK' || error.code === 'DECODE');
    if (wasCut && this.readable.readableLength > 0) this.readable.emit('readable');
    else this.#context.runInAsyncScope(() => this.readable.destroy(error as Error));
  }

  #push(chunk: Buffer | null): boolean {
    return this.#context.runInAsyncScope(this.readable.push, this.readable, chunk);
  }

  #end(ending: Ending): void {
    this.#ending = ending;
    this.#source = undefined;
    for (const listener of this.#onEnded.splice(0))
      this.#context.runInAsyncScope(listener, undefined, ending);
  }
}
