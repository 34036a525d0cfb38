import { isRequestError } from '../../results/errors.js';
import { load } from '../../runtime/load.js';
import { describe, hasMethod, ignore, isObject, kindOf } from '../../util/values.js';
import { closeNodeStream, isNodeStream, NodeStreamReader } from './node-stream.js';

/** Data that can be read only once: a Node stream, a web stream or an async iterable. */
export type StreamSource = AsyncIterable<Uint8Array | string> | ReadableStream<Uint8Array | string>;

/** Registers a way to close something when the upload ends, even while a read is still pending. */
export type AddCleanup = (close: (reason?: unknown) => void) => void;

/** A body turned out not to be what it was declared as. */
export class BodyError extends Error {}

export const SPENT_STREAM =
  'the body is a stream that has already been used; give body() a function that makes the stream';

const claimed = new WeakSet<object>();
const opened = new WeakSet<object>();

export function isStreamSource(value: unknown): value is StreamSource {
  return hasMethod(value, Symbol.asyncIterator);
}

function isWebStream(source: object): source is ReadableStream<Uint8Array | string> {
  return hasMethod(source, 'getReader');
}

/** A view of the same memory, or `undefined` if the value is not binary. */
export function asBuffer(value: unknown): Buffer | undefined {
  if (Buffer.isBuffer(value)) return value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return isObject(value) && kindOf(value).endsWith('ArrayBuffer')
    ? Buffer.from(value as unknown as ArrayBuffer)
    : undefined;
}

/** Keeps a stream's error from going uncaught. It is thrown when the stream is read. */
export function ignoreErrors(source: StreamSource): void {
  if (isNodeStream(source)) source.on('error', ignore);
}

/** Reserves a source for one call, so that a second call is refused rather than sent half of it. */
export function claim(source: StreamSource): void {
  claimed.add(source);
}

export function wasOpened(source: StreamSource): boolean {
  return opened.has(source);
}

const wasRead = (source: StreamSource) =>
  isWebStream(source) && load.stream().Readable.isDisturbed(source as never);

export function isSpent(source: StreamSource): boolean {
  if (claimed.has(source) || opened.has(source)) return true;
  // A stream that failed is not spent: reading it gives the error, which says more.
  if (isWebStream(source)) {
    const { isReadable, isErrored } = load.stream();
    return source.locked || (wasRead(source) && !isReadable(source as never) && !isErrored(source as never));
  }
  return isNodeStream(source) && (source.destroyed || source.readableEnded) && !source.errored;
}

/** What a web stream is cancelled with: as in fetch, the signal's own reason after an abort. */
export function reasonFor(error: unknown): unknown {
  return isRequestError(error) && error.code === 'ABORTED' ? error.cause : error;
}

/** Closes a source that was never read. */
export function discard(source: StreamSource, reason: unknown): void {
  if (opened.has(source)) return;
  if (isNodeStream(source)) closeNodeStream(source);
  else if (isWebStream(source)) source.cancel(reason).catch(ignore);
}

type Chunks = AsyncIterator<unknown, unknown>;

function iterate(source: StreamSource, addCleanup: AddCleanup): Chunks {
  // An iterator's return() waits for a pending read, so streams are closed by their own means.
  if (isWebStream(source)) {
    const reader = source.getReader();
    addCleanup((reason) => reader.cancel(reason).catch(ignore));
    return { next: () => reader.read() as Promise<IteratorResult<unknown>> };
  }
  if (isNodeStream(source)) {
    const reader = new NodeStreamReader(source);
    addCleanup(() => reader.close());
    return reader;
  }
  const iterator: Chunks = source[Symbol.asyncIterator]();
  addCleanup(() => (async () => iterator.return?.())().catch(ignore));
  return iterator;
}

export async function* readSource(source: StreamSource, addCleanup: AddCleanup): AsyncGenerator<Buffer> {
  // Two requests that middleware began at once would each get a part of it.
  if (opened.has(source)) throw new BodyError(SPENT_STREAM);
  opened.add(source);
  const isRest = wasRead(source);
  const iterator = iterate(source, addCleanup);
  let next = await iterator.next();
  // A web stream whose last chunk has been taken may close only at the next read.
  if (isRest && next.done) throw new BodyError(SPENT_STREAM);
  // A text chunk can end between the halves of a surrogate pair.
  let half = '';
  for (; !next.done; next = await iterator.next()) {
    if (typeof next.value === 'string') {
      const text = half + next.value;
      half = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
      yield Buffer.from(text.slice(0, text.length - half.length));
      continue;
    }
    const bytes = asBuffer(next.value);
    if (!bytes) throw new BodyError(`the body stream gave ${describe(next.value)}; give bytes or strings`);
    yield bytes;
  }
  if (half) yield Buffer.from(half);
}
