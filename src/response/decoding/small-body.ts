import { load } from '../../runtime/load.js';

/** Up to this size, coded, a body that is wanted whole is held until it has all come. */
export const MAX_SMALL_INPUT = 16 * 1024;
/** Inflating this much holds the event loop for about a millisecond at most. */
const MAX_SMALL_OUTPUT = 256 * 1024;

export function canInflateInPlace(codings: readonly string[]): boolean {
  return codings.length === 1 && (codings[0] === 'gzip' || codings[0] === 'br');
}

/**
 * brotli fills its window, of up to 16 MiB, before a cap on its output is checked. So the stream must begin with its
 * last meta-block, which states its length (RFC 7932 sections 9.1 and 9.2).
 */
function isSmallBrotli(bytes: Buffer): boolean {
  if (bytes.length < 4) return false;
  const start = bytes.readUInt32LE(0);
  const windowBits = (start & 0b1) === 0 ? 1 : (start & 0b1110) === 0 ? 7 : 4;
  const block = start >>> windowBits;
  const isLastAndNotEmpty = (block & 0b11) === 0b01;
  const nibbles = 4 + ((block >>> 2) & 0b11);
  return isLastAndNotEmpty && nibbles <= 5 && (block >>> 4) % 16 ** nibbles < MAX_SMALL_OUTPUT;
}

/**
 * Undoes a coding at once, where a trip to the thread pool would cost more than the work. `undefined` if the body
 * is large or in any way irregular, which a `Decoder` then judges.
 */
export function inflatedInPlace(coding: string, bytes: Buffer): Buffer | undefined {
  if (coding === 'br' && !isSmallBrotli(bytes)) return undefined;
  const zlib = load.zlib();
  const options = { info: true, maxOutputLength: MAX_SMALL_OUTPUT };
  try {
    const result =
      coding === 'gzip' ? zlib.gunzipSync(bytes, options) : zlib.brotliDecompressSync(bytes, options);
    const { buffer, engine } = result as unknown as { buffer: Buffer; engine: { bytesWritten: number } };
    return engine.bytesWritten === bytes.length ? buffer : undefined;
  } catch {
    return undefined;
  }
}
