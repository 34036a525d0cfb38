import { load } from '../load.js';

/** Up to this size, coded, a body that is wanted whole is held until it has all come. */
export const MAX_SMALL_INPUT = 16 * 1024;
/** Inflating this much holds the event loop for about a millisecond at most. */
const MAX_SMALL_OUTPUT = 256 * 1024;

export function canInflateInPlace(codings: readonly string[]): boolean {
  return codings.length === 1 && (codings[0] === 'gzip' || codings[0] === 'br');
}

/**
 * Undoes a coding at once, where a trip to the thread pool would cost more than the work. `undefined` if the body
 * is large or in any way irregular, which a `Decoder` then judges.
 */
export function inflatedInPlace(coding: string, bytes: Buffer): Buffer | undefined {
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
