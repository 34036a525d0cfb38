import type { Transform } from 'node:stream';
import { DecodeError, TooLargeError } from '../errors.js';
import { load } from '../load.js';
import { CODINGS, type Zlib } from '../request/body/compression.js';
import { listMembers } from '../request/headers.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets.js';
import type { BodySource } from './body-sink.js';
import { type RawHeaders, rawHeader } from './raw-headers.js';
import { ZstdFrames } from './zstd-frames.js';

/** Takes a body piece by piece. `write` returns false to ask for a pause. */
export interface ChunkWriter {
  write(chunk: Buffer): boolean;
  end(): void;
}

const MAX_CODINGS = 5;
// Servers also write the last two when they mean that nothing was applied.
const NOT_A_CODING = new Set(['identity', 'chunked', 'none', 'utf-8']);

/** The content codings and then the transfer codings, in the order applied; `undefined` if there are none. */
export function codingsOf(headers: RawHeaders): string[] | undefined {
  const content = rawHeader(headers, 'content-encoding');
  const transfer = rawHeader(headers, 'transfer-encoding');
  if (content === undefined && (transfer === undefined || transfer === 'chunked')) return undefined;
  const codings = listMembers(`${content ?? ''},${transfer ?? ''}`).filter((name) => !NOT_A_CODING.has(name));
  return codings.length > 0 ? codings.map((name) => (name === 'x-gzip' ? 'gzip' : name)) : undefined;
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

/** Undoes one coding, on the thread pool. No input at all is an empty body. */
class Decoder implements ChunkWriter {
  #inflater: ReturnType<typeof createInflater> | undefined;
  #firstByte: Buffer | undefined;
  #received = 0;
  #inputEnded = false;
  #outputEnded = false;
  readonly #frames: ZstdFrames | undefined;

  constructor(
    private readonly coding: string,
    private readonly next: ChunkWriter,
    private readonly onDrain: () => void,
    private readonly fail: (why: string, cause?: unknown) => void,
  ) {
    this.#frames = coding === 'zstd' ? new ZstdFrames() : undefined;
  }

  write(chunk: Buffer): boolean {
    const bytes = this.#firstByte ? Buffer.concat([this.#firstByte, chunk]) : chunk;
    this.#received += chunk.length;
    // Two bytes are needed to tell the kinds of deflate apart.
    this.#firstByte = this.#received < 2 ? bytes : undefined;
    if (this.#firstByte) return true;
    if (this.#outputEnded) return true;
    if (!CODINGS.includes(this.coding)) {
      this.fail(`this Node can decode only ${CODINGS.join(', ')}`);
      return false;
    }
    this.#inflater ??= this.#start(bytes);
    let hasRoom = true;
    for (const piece of this.#frames?.split(bytes) ?? [bytes]) hasRoom = this.#inflater.write(piece);
    return hasRoom;
  }

  end(): void {
    this.#inputEnded = true;
    if (this.#received === 0) this.next.end();
    else if (!this.#inflater || this.#frames?.isBetweenFrames === false) this.fail('unexpected end of file');
    else if (this.#outputEnded) this.#finish();
    else this.#inflater.end();
  }

  resume(): void {
    this.#inflater?.resume();
  }

  destroy(): void {
    this.#inflater?.destroy();
  }

  #start(bytes: Buffer): Transform {
    const inflater = createInflater(this.coding, bytes);
    return inflater
      .on('data', (chunk: Buffer) => this.next.write(chunk) || inflater.pause())
      .on('drain', this.onDrain)
      .on('error', (error) => this.fail(error.message, error))
      .on('end', () => {
        this.#outputEnded = true;
        if (this.#inputEnded) this.#finish();
        else this.onDrain();
      });
  }

  #finish(): void {
    // zlib stops quietly at the end of a stream. Only gzip allows padding there.
    const unread = this.#received - (this.#inflater?.bytesWritten ?? 0);
    if (unread > 0 && this.coding !== 'gzip') this.fail(`${unread} bytes follow the end of the stream`);
    else this.next.end();
  }
}

/** Undoes a stack of codings, with back-pressure through all of them. */
export class Decoding implements ChunkWriter {
  /** In the order applied, so the last one gets the input and the first one gives the output. */
  readonly #decoders: Decoder[] = [];
  readonly #input: ChunkWriter;

  constructor(codings: readonly string[], output: ChunkWriter, request: HttpRequest, source: BodySource) {
    if (codings.length > MAX_CODINGS) {
      const what = `the response has ${codings.length} stacked codings, and the limit is ${MAX_CODINGS}`;
      throw new TooLargeError(subjectOf(request), what, MAX_CODINGS);
    }
    this.#input = codings.reduce((next: ChunkWriter, coding, index) => {
      const onDrain = () => (this.#decoders[index + 1] ?? source).resume();
      const fail = (why: string, cause?: unknown) =>
        source.cancel(new DecodeError(subjectOf(request), 'the body', coding, why, { cause }));
      this.#decoders[index] = new Decoder(coding, next, onDrain, fail);
      return this.#decoders[index];
    }, output);
  }

  write(chunk: Buffer): boolean {
    return this.#input.write(chunk);
  }

  end(): void {
    this.#input.end();
  }

  /** The output can take more. */
  resume(): void {
    this.#decoders[0]?.resume();
  }

  destroy(): void {
    for (const decoder of this.#decoders) decoder.destroy();
  }
}
