import { subjectOf } from '../../request/secrets/secrets.js';
import { TooLargeError } from '../../results/errors.js';
import type { ResponseHead } from '../head/head.js';

export const DEFAULT_MAX_ITEM = 16 * 1024 * 1024;

const LF = 0x0a;
const CR = 0x0d;
const EMPTY = Buffer.alloc(0);

export function itemTooLarge(head: ResponseHead, item: string, limit: number): TooLargeError {
  const what = `${item} is larger than the limit of ${limit} bytes; raise ${item.startsWith('line') ? 'maxLineSize' : 'maxEventSize'}`;
  return head.log.stamp(new TooLargeError(subjectOf(head.request), what, limit), head);
}

/** Cuts bytes into lines that end in LF, CRLF or CR, in linear time however the chunks fall. */
export class LineSplitter {
  /** The number of the line that was last given, from 1. */
  lineNumber = 0;
  /** Grows by doubling. Only the first `#pendingLength` bytes are in use. */
  #pending = EMPTY;
  #pendingLength = 0;
  #endedWithCr = false;

  constructor(
    private readonly head: ResponseHead,
    private readonly limit: number,
  ) {}

  *split(chunk: Buffer): Generator<Buffer> {
    if (chunk.length === 0) return;
    let start = this.#endedWithCr && chunk[0] === LF ? 1 : 0;
    this.#endedWithCr = chunk[chunk.length - 1] === CR;
    let lf = chunk.indexOf(LF, start);
    let cr = chunk.indexOf(CR, start);
    while (lf !== -1 || cr !== -1) {
      const end = cr === -1 || (lf !== -1 && lf < cr) ? lf : cr;
      yield this.#complete(chunk.subarray(start, end));
      start = end === cr && lf === cr + 1 ? end + 2 : end + 1;
      // A search is repeated only once its result has been passed, so no byte is scanned twice.
      if (lf !== -1 && lf < start) lf = chunk.indexOf(LF, start);
      if (cr !== -1 && cr < start) cr = chunk.indexOf(CR, start);
    }
    this.#keep(chunk.subarray(start));
  }

  /** What follows the last line ending. */
  rest(): Buffer {
    return this.#complete(EMPTY);
  }

  #complete(end: Buffer): Buffer {
    let line = end;
    if (this.#pendingLength > 0 || end.length > this.limit) {
      this.#keep(end);
      line = this.#pending.subarray(0, this.#pendingLength);
      this.#pending = EMPTY;
      this.#pendingLength = 0;
    }
    this.lineNumber++;
    return line;
  }

  #keep(piece: Buffer): void {
    const length = this.#pendingLength + piece.length;
    if (length > this.limit) throw itemTooLarge(this.head, `line ${this.lineNumber + 1}`, this.limit);
    if (length > this.#pending.length) {
      const grown = Buffer.allocUnsafe(Math.min(length * 2, this.limit));
      this.#pending.copy(grown, 0, 0, this.#pendingLength);
      this.#pending = grown;
    }
    piece.copy(this.#pending, this.#pendingLength);
    this.#pendingLength = length;
  }
}
