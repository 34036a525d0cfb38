import { AsyncResource } from 'node:async_hooks';
import type { Readable } from 'node:stream';
import { isRequestError } from '../../results/errors.js';
import { load } from '../../runtime/load.js';
import { interruptible } from '../../util/interruptible.js';
import { ignore } from '../../util/values.js';
import type { ResponseHead } from '../head/head.js';
import type { MapError } from '../response.js';
import type { BodyCopy } from './body-copy.js';
import { type BodySink, type BodySource, bodyTooLarge } from './body-sink.js';

/** How a streamed body ended. A reader that leaves early is no failure. */
export type Ending = { readonly failed: false } | { readonly failed: true; readonly error: unknown };

// Below the size of a socket's read, so that chunks do not queue up to be copied into one.
const HIGH_WATER_MARK = 32 * 1024;

function hasReader(readable: Readable): boolean {
  return readable.listenerCount('data') + readable.listenerCount('readable') > 0;
}

/** Hands a body to its reader through a `Readable`, at the reader's pace. */
export class BodyStream implements BodySink {
  readable: Readable;
  /** Those that `rewind()` has replaced and a hook still listens to. They get each chunk, but do not set the pace. */
  #replaced: Readable[] = [];
  /** A copy of the body for as long as hooks may read it. `undefined` past that, or past the limit of a buffer. */
  #kept: Buffer[] | undefined = [];
  /** Dropped at the end, so that a response that is kept does not keep its request. */
  #source: BodySource | undefined;
  #copy: BodyCopy | undefined;
  #mapError: MapError | undefined;
  #isReadingAhead = false;
  #isDiscarded = false;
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
    this.readable = this.#newReadable();
  }

  /** True if a loop, pipe or listener is attached, however slowly it reads. */
  get hasReader(): boolean {
    return hasReader(this.readable);
  }

  /** The whole body, if it all came before any caller could read it. */
  get arrivedChunks(): readonly Buffer[] | undefined {
    return this.#ending?.failed === false && !this.#isDiscarded ? this.#kept : undefined;
  }

  /** If a hook has begun to read, puts a stream in place that starts from the first byte. */
  rewind(): void {
    const used = this.readable;
    if (this.#isDiscarded || !(used.readableDidRead || used.readableEnded || hasReader(used))) return;
    if (!used.destroyed && hasReader(used)) this.#replaced.push(used);
    this.readable = this.#newReadable();
    if (!this.#kept) {
      const error = this.head.log.stamp(bodyTooLarge(this.head, this.bufferLimit));
      if (this.#source) this.#source.cancel(error);
      else this.#destroy(this.readable, error);
      return;
    }
    for (const chunk of this.#kept) this.readable.push(chunk);
    if (this.#ending) this.#finish(this.readable, this.#ending);
  }

  mapErrorsWith(map: MapError): void {
    this.#mapError = map;
    const { errored } = this.readable;
    if (!errored) return;
    // The body failed before the caller had it.
    this.readable = this.#newReadable();
    this.#destroy(this.readable, errored);
  }

  /** Lets go of the body, whatever has been read of it. */
  discard(): Promise<void> | undefined {
    this.#isDiscarded = true;
    for (const readable of [this.readable, ...this.#replaced]) readable.destroy();
    return this.#source?.stop();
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

  /** Is called before any reader has its turn. The body is then taken in without waiting, while the copy collects. */
  copyTo(copy: BodyCopy): void {
    this.#copy = copy;
    if (!this.#kept) copy.end(false);
    for (const chunk of this.#kept ?? []) copy.write(chunk);
    this.whenEnded(({ failed }) => copy.end(!failed && !this.#isDiscarded));
    this.#source?.resume();
  }

  write(chunk: Buffer): boolean {
    this.#length += chunk.length;
    if (this.#length > this.limit) {
      this.#source?.cancel(bodyTooLarge(this.head, this.limit));
      return false;
    }
    if (this.head.handover.isDone || this.#length > this.bufferLimit) this.#kept = undefined;
    this.#kept?.push(chunk);
    this.#copy?.write(chunk);
    for (const readable of this.#replaced) this.#push(readable, chunk);
    const readsAhead =
      (this.#isReadingAhead && this.#kept !== undefined) || this.#copy?.isCollecting === true;
    return this.#push(this.readable, chunk) || readsAhead;
  }

  complete(): void {
    this.#end({ failed: false });
  }

  fail(error: unknown): void {
    this.#end({ failed: true, error });
  }

  #newReadable(): Readable {
    const readable = new (load.stream().Readable)({
      highWaterMark: HIGH_WATER_MARK,
      read: () => readable === this.readable && this.#source?.resume(),
      destroy: (error, done) => {
        Promise.resolve(readable === this.readable && this.#onDestroy()).then(() => done(error));
      },
    });
    // A body that nobody reads has no listener, and its failure must not end the process.
    readable.on('error', ignore);

    const iterate = readable.iterator.bind(readable);
    const iterator = (options?: { destroyOnReturn?: boolean }) => {
      const chunks = iterate(options) as AsyncGenerator<Buffer, void, undefined>;
      return options?.destroyOnReturn === false
        ? chunks
        : interruptible(chunks, () => readable.destroy(), true);
    };
    for (const name of ['iterator', Symbol.asyncIterator])
      Object.defineProperty(readable, name, { writable: true, configurable: true, value: iterator });

    const read = readable.read.bind(readable);
    return Object.defineProperty(readable, 'read', {
      writable: true,
      configurable: true,
      value: (size?: number) => {
        const chunk: unknown = read(size);
        if (chunk !== null) this.#source?.onRead();
        if (this.#ending?.failed && size !== 0 && (chunk === null || readable.readableLength === 0)) {
          this.#destroy(readable, this.#ending.error);
        }
        return chunk;
      },
    });
  }

  #onDestroy(): Promise<void> | undefined {
    // A hook that leaves its loop has seen enough, but the caller has seen nothing yet.
    if (!this.head.handover.isDone && this.readable.readableDidRead) return void this.readAhead();
    return this.#source && this.discard();
  }

  #push(readable: Readable, chunk: Buffer | null): boolean {
    return !readable.destroyed && this.#context.runInAsyncScope(readable.push, readable, chunk);
  }

  #end(ending: Ending): void {
    this.#ending = ending;
    this.#source = undefined;
    for (const listener of this.#onEnded.splice(0))
      this.#context.runInAsyncScope(listener, undefined, ending);
    for (const readable of [this.readable, ...this.#replaced.splice(0)]) this.#finish(readable, ending);
  }

  #finish(readable: Readable, ending: Ending): void {
    if (!ending.failed) {
      this.#push(readable, null);
      return;
    }
    // What arrived before a cut is still delivered, so the result does not depend on the reader's pace.
    const { error } = ending;
    const wasCut = isRequestError(error) && (error.code === 'NETWORK' || error.code === 'DECODE');
    if (wasCut && readable.readableLength > 0) readable.emit('readable');
    else this.#context.runInAsyncScope(() => this.#destroy(readable, error));
  }

  #destroy(readable: Readable, error: unknown): void {
    if (this.#mapError) this.#mapError(error).then((mapped) => readable.destroy(mapped as Error));
    else readable.destroy(error as Error);
  }
}
