/** `undefined` if the body was cut, or too large. */
type CopiedBody = Buffer | undefined;
export type OnCopied = (body: CopiedBody, isTooLarge: boolean) => void;

/** Collects a copy of a body as it passes, and lets go of it once it is past a limit. */
export class BodyCopy {
  /** `undefined` once the result has been given. */
  #chunks: Buffer[] | undefined = [];
  #length = 0;

  constructor(
    private readonly limit: number,
    private readonly onEnd: OnCopied,
  ) {}

  get isCollecting(): boolean {
    return this.#chunks !== undefined;
  }

  write(chunk: Buffer): void {
    if (!this.#chunks) return;
    this.#length += chunk.length;
    if (this.#length > this.limit) this.#give(undefined);
    // The reader gets the chunk itself, and may write to it.
    else this.#chunks.push(Buffer.from(chunk));
  }

  end(isWhole: boolean): void {
    if (!this.#chunks) return;
    // Not from Node's pool, where a small body would keep a whole slab alive.
    const body = Buffer.allocUnsafeSlow(isWhole ? this.#length : 0);
    this.#chunks.reduce((offset, chunk) => offset + chunk.copy(body, offset), 0);
    this.#give(isWhole ? body : undefined);
  }

  #give(body: CopiedBody): void {
    this.#chunks = undefined;
    this.onEnd(body, this.#length > this.limit);
  }
}
