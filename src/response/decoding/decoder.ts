import type { Transform } from 'node:stream';
import { CODINGS, type Zlib } from '../../request/body/compression.js';
import { load } from '../../runtime/load.js';
import { ZstdFrames } from './zstd-frames.js';

/** Takes a body piece by piece. */
export interface ChunkWriter {
  /** Returns false to ask for a pause. */
  write(chunk: Buffer): boolean;
  /** With a failure, the body is not whole. What came before it is still handed on. */
  end(failure?: Error): void;
}

// Scripts often print a line ending after the stream, and tape formats fill up with zeros.
const isPadding = (byte = 1) =>
  byte === 0 || byte === 0x09 || byte === 0x0a || byte === 0x0d || byte === 0x20;

function paddingAtEndOf(bytes: Buffer): number {
  let length = 0;
  while (isPadding(bytes[bytes.length - 1 - length])) length++;
  return length;
}

function createInflater(coding: string, start: Buffer): Transform & { bytesWritten?: number } {
  const zlib = load.zlib() as Zlib;
  // Each piece of output costs a trip to the thread pool, so a body that starts large gets large pieces.
  const options = { chunkSize: Math.min(Math.max(start.length * 16, 16 * 1024), 1024 * 1024) };
  if (coding === 'gzip') return zlib.createGunzip(options);
  if (coding === 'br') return zlib.createBrotliDecompress(options);
  if (coding === 'zstd') return zlib.createZstdDecompress(options);
  // Some servers send deflate without the zlib wrapper, whose header has a check sum (RFC 1950 section 2.2).
  const header = start.readUInt16BE(0);
  const isWrapped = (header & 0x8f00) === 0x0800 && header % 31 === 0;
  return isWrapped ? zlib.createInflate(options) : zlib.createInflateRaw(options);
}

/**
 * Undoes one coding, on the thread pool. No input at all is an empty body. zlib drops the output of a write that
 * fails, so neither padding nor the end of the input shares a write with data.
 */
export class Decoder implements ChunkWriter {
  #inflater: ReturnType<typeof createInflater> | undefined;
  readonly #frames: ZstdFrames | undefined;
  #firstByte: Buffer | undefined;
  #received = 0;
  /** Of the bytes received, those that have been given to the inflater, and those that it has done with. */
  #given = 0;
  #inflated = 0;
  /** The bytes at the end of the input that could be padding. */
  #padding = 0;
  #endsInBlank = false;
  #input: 'open' | 'ended' | Error = 'open';
  /** Once the coded stream has ended, the most bytes that it can have had. */
  #streamLength: number | undefined;
  #isClosed = false;

  constructor(
    private readonly coding: string,
    private readonly next: ChunkWriter,
    private readonly onDrain: () => void,
    private readonly errorFor: (why: string, cause?: Error) => Error,
  ) {
    this.#frames = coding === 'zstd' ? new ZstdFrames(isPadding) : undefined;
  }

  write(chunk: Buffer): boolean {
    if (this.#isClosed) return false;
    const bytes = this.#firstByte ? Buffer.concat([this.#firstByte, chunk]) : chunk;
    const padding = paddingAtEndOf(chunk);
    this.#padding = padding === chunk.length ? this.#padding + padding : padding;
    this.#endsInBlank = padding > 0 && chunk.at(-1) !== 0;
    this.#received += chunk.length;
    // Two bytes are needed to tell the kinds of deflate apart.
    this.#firstByte = this.coding === 'deflate' && this.#received < 2 ? bytes : undefined;
    if (this.#firstByte || this.#streamLength !== undefined) return true;
    if (!CODINGS.includes(this.coding)) {
      this.#close(this.errorFor(`this Node can decode only ${CODINGS.join(', ')}`));
      return false;
    }

    this.#inflater ??= this.#start(bytes);
    const hasBlanks = this.coding === 'gzip' && bytes.subarray(bytes.length - padding).some(Boolean);
    const pieces = hasBlanks ? [bytes.subarray(0, -padding), bytes.subarray(-padding)] : [bytes];
    let hasRoom = true;
    for (const piece of this.#frames?.split(bytes) ?? pieces) {
      this.#given += piece.length;
      hasRoom = this.#inflater.write(piece, (error) => {
        if (!error) this.#inflated += piece.length;
        if (!error && this.#inflated === this.#given && piece.length > 0) this.#finishIfEnded();
      });
    }
    return hasRoom;
  }

  end(failure?: Error): void {
    this.#input = failure ?? 'ended';
    if (this.#inflated === this.#given || this.#streamLength !== undefined) this.#finishIfEnded();
  }

  resume(): void {
    this.#inflater?.resume();
  }

  destroy(): void {
    this.#isClosed = true;
    this.#inflater?.destroy();
  }

  #start(bytes: Buffer): Transform {
    const inflater = createInflater(this.coding, bytes);
    const onStreamEnd = (length: number) => {
      this.#streamLength = length;
      this.onDrain();
      this.#finishIfEnded();
    };
    return (
      inflater
        .on('data', (chunk: Buffer) => this.next.write(chunk) || inflater.pause())
        .on('drain', this.onDrain)
        // zlib stops quietly at the end of a stream. In gzip it does so at a zero, whatever follows that.
        .on('end', () =>
          onStreamEnd(this.#frames || this.coding === 'gzip' ? Infinity : (inflater.bytesWritten ?? 0)),
        )
        .on('error', (error) => {
          // It has checked a whole member, and found no other after it.
          const isPastEnd =
            this.coding === 'gzip' && this.#inflated > 2 && error.message === 'incorrect header check';
          if (isPastEnd) onStreamEnd(this.#inflated);
          else this.#close(this.errorFor(error.message, error));
        })
    );
  }

  #finishIfEnded(): void {
    const inflater = this.#inflater;
    if (this.#input === 'open' || this.#isClosed) return;
    if (this.#input !== 'ended') this.#close(this.#input);
    else if (this.#received === 0) this.#close(undefined);
    else if (!inflater || this.#frames?.isBetweenFrames === false)
      this.#close(this.errorFor('unexpected end of file'));
    else if (this.#streamLength !== undefined) {
      const unread = this.#received - this.#streamLength;
      this.#close(
        unread > this.#padding ? this.errorFor(`${unread} bytes follow the end of the stream`) : undefined,
      );
    } else if (this.coding === 'gzip' && this.#endsInBlank) {
      // One byte after the stream looks like a member that was cut. Two more settle it, and must give no output.
      this.#flush();
      inflater.end('\n\n').resume();
    } else inflater.end();
  }

  /** Hands on what the inflater holds back for a paused reader, and nothing after that. */
  #flush(): void {
    const inflater = this.#inflater?.removeAllListeners('data');
    while (inflater?.readableLength && !this.#isClosed) {
      const chunk: Buffer | null = inflater.read();
      if (chunk === null) return;
      this.next.write(chunk);
    }
  }

  #close(failure: Error | undefined): void {
    if (this.#isClosed) return;
    this.#flush();
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.next.end(failure);
  }
}
