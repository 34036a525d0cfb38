type Field = 'magic' | 'skippable' | 'descriptor' | 'block';

const FIELD_LENGTH = { magic: 4, skippable: 4, descriptor: 1, block: 3 };

/**
 * Finds where zstd frames end (RFC 8878 section 3.1), without decoding them. The decoder of Node 22 needs
 * this: it takes a cut frame for a whole one, and drops a frame that shares a chunk with the one before.
 */
export class ZstdFrames {
  #field: Field = 'magic';
  #fieldBytes: number[] = [];
  #toSkip = 0;
  #checksumLength = 0;
  #hasBegun = false;

  constructor(private readonly isPadding: (byte: number | undefined) => boolean) {}

  get isBetweenFrames(): boolean {
    return this.#field === 'magic' && this.#fieldBytes.length === 0 && this.#toSkip === 0;
  }

  /** Cuts a chunk after the end of each frame, and leaves out the padding that follows one. */
  split(chunk: Buffer): Buffer[] {
    const pieces: Buffer[] = [];
    let start = 0;
    let offset = 0;
    while (offset < chunk.length) {
      if (this.#hasBegun && this.isBetweenFrames && this.isPadding(chunk[offset])) {
        start = ++offset;
        continue;
      }
      this.#hasBegun = true;
      if (this.#toSkip > 0) {
        const skipped = Math.min(this.#toSkip, chunk.length - offset);
        this.#toSkip -= skipped;
        offset += skipped;
      } else if (this.#fieldBytes.push(chunk[offset++] as number) === FIELD_LENGTH[this.#field]) {
        this.#advance(this.#fieldBytes.reduceRight((value, byte) => value * 256 + byte, 0));
        this.#fieldBytes = [];
      }
      if (this.isBetweenFrames || offset === chunk.length) {
        pieces.push(chunk.subarray(start, offset));
        start = offset;
      }
    }
    return pieces;
  }

  #advance(value: number): void {
    switch (this.#field) {
      case 'magic':
        // The decoder itself refuses a magic number that is neither kind.
        this.#field = value >>> 4 === 0x184d2a5 ? 'skippable' : 'descriptor';
        return;
      case 'skippable':
        this.#toSkip = value;
        this.#field = 'magic';
        return;
      case 'descriptor': {
        const singleSegment = (value >> 5) & 1;
        const windowLength = 1 - singleSegment;
        const dictionaryIdLength = (1 << (value & 3)) >> 1;
        const contentSizeLength = value >> 6 === 0 ? singleSegment : 1 << (value >> 6);
        this.#toSkip = windowLength + dictionaryIdLength + contentSizeLength;
        this.#checksumLength = value & 4;
        this.#field = 'block';
        return;
      }
      case 'block': {
        const isLast = (value & 1) === 1;
        const isOneRepeatedByte = ((value >> 1) & 3) === 1;
        this.#toSkip = (isOneRepeatedByte ? 1 : value >> 3) + (isLast ? this.#checksumLength : 0);
        if (isLast) this.#field = 'magic';
      }
    }
  }
}
