import { load } from '../../runtime/load.js';

const MAX_CODINGS = 5;

/**
 * Undoes the codings of a body that is in memory, for a record of it. Of a body that is cut it gives what can be read.
 * `undefined` if a coding is unknown, the bytes are corrupt, or the result is past the limit.
 */
export function decodedWhole(bytes: Buffer, codings: readonly string[], limit: number): Buffer | undefined {
  const zlib = load.zlib();
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH } = zlib.constants;
  const options = { maxOutputLength: limit, finishFlush: Z_SYNC_FLUSH };
  const decode = (coded: Buffer, coding: string): Buffer => {
    if (coding === 'gzip') return zlib.gunzipSync(coded, options);
    if (coding === 'br')
      return zlib.brotliDecompressSync(coded, { ...options, finishFlush: BROTLI_OPERATION_FLUSH });
    // Some servers leave out zlib's header, whose first four bits are always 8.
    if (coding === 'deflate')
      return (((coded[0] ?? 0) & 15) === 8 ? zlib.inflateSync : zlib.inflateRawSync)(coded, options);
    if (coding === 'zstd') return Reflect.get(zlib, 'zstdDecompressSync')(coded, { maxOutputLength: limit });
    throw new Error('Unknown coding');
  };
  try {
    return codings.length > MAX_CODINGS ? undefined : codings.reduceRight(decode, bytes);
  } catch {
    return undefined;
  }
}
