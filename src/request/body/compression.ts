import type { Transform } from 'node:stream';
import { load } from '../../runtime/load.js';
import { ignore } from '../../util/values.js';
import { listMembers } from '../headers.js';
import { type Body, BytesBody, collect, streamedBody } from './body.js';
import type { AddCleanup } from './stream-source.js';

/** A way to compress a body. `zstd` needs Node 22.15 or later. */
export type Coding = 'gzip' | 'deflate' | 'br' | 'zstd';

/** node:zlib with the parts that only newer versions of Node have. */
export type Zlib = ReturnType<typeof load.zlib> & {
  createZstdCompress(): Transform;
  createZstdDecompress(options: object): Transform;
  zstdCompressSync(bytes: Buffer): Buffer;
};

/** The codings that this Node can write and read. */
export const CODINGS: readonly string[] =
  'zstd' in process.versions ? ['gzip', 'deflate', 'br', 'zstd'] : ['gzip', 'deflate', 'br'];

// Up to this size, compressing at once costs less than a trip to the thread pool.
const MAX_INLINE_LENGTH = 32 * 1024;

export function encoderOf(coding: Coding): { stream(): Transform; whole(bytes: Buffer): Buffer } {
  const zlib = load.zlib() as Zlib;
  // Brotli's default quality of 11 is meant for static files, and is many times slower.
  const brotli = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 4 } };
  return {
    gzip: { stream: zlib.createGzip, whole: zlib.gzipSync },
    deflate: { stream: zlib.createDeflate, whole: zlib.deflateSync },
    br: {
      stream: () => zlib.createBrotliCompress(brotli),
      whole: (bytes: Buffer) => zlib.brotliCompressSync(bytes, brotli),
    },
    zstd: { stream: zlib.createZstdCompress, whole: zlib.zstdCompressSync },
  }[coding];
}

export function compressChunks(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  coding: Coding,
  addCleanup: AddCleanup,
): AsyncIterable<Buffer> {
  const encoder = encoderOf(coding).stream();
  addCleanup(() => encoder.destroy());
  // A failure destroys the encoder, so its reader gets the error.
  load.stream().pipeline(chunks, encoder, ignore);
  return encoder;
}

export function compressedBody(body: Body, coding: Coding): Body {
  const { bytes, type, oneShots } = body;
  if (bytes && bytes.length <= MAX_INLINE_LENGTH)
    return new BytesBody(encoderOf(coding).whole(bytes), type, undefined, body);

  const open: Body['open'] = (addCleanup, onStreamed) =>
    compressChunks(body.open(addCleanup, onStreamed), coding, addCleanup);
  const streamed = streamedBody({ type, oneShots, open, uncompressed: body });
  if (!bytes) return streamed;

  let loading: Promise<Body> | undefined;
  const loadOnce = () => {
    loading ??= collect(streamed).then((compressed) => new BytesBody(compressed, type, undefined, body));
    return loading;
  };
  return { ...streamed, load: loadOnce };
}

/** The codings of a `transfer-encoding` value that come before `chunked` (RFC 9112 section 6.1). */
export function parseTransferCodings(value: string, problems: string[]): Coding[] {
  const codings = listMembers(value);
  if (codings.length === 0) problems.push('the transfer encoding is empty; use "chunked" or "gzip, chunked"');
  if (codings.at(-1) === 'chunked') codings.pop();
  return codings.filter((coding): coding is Coding => {
    if (coding === 'gzip' || coding === 'deflate') return true;
    problems.push(
      coding === 'chunked'
        ? 'the transfer coding "chunked" can stand only once, in last place; move it there'
        : `the transfer coding "${coding}" is unknown; use gzip, deflate or chunked`,
    );
    return false;
  });
}
