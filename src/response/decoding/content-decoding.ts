import { CODINGS } from '../../request/body/compression.js';
import { listMembers } from '../../request/headers.js';
import type { HttpRequest } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { DecodeError, TooLargeError } from '../../results/errors.js';
import { type RawHeaders, rawHeader } from '../head/raw-headers.js';
import { type ChunkWriter, Decoder } from './decoder.js';
import { canInflateInPlace, inflatedInPlace, MAX_SMALL_INPUT } from './small-body.js';

const MAX_CODINGS = 5;
const NOTHING = Buffer.alloc(0);
const WAY_OUT = 'decompress(false) gives the bytes as they were sent';
// Servers also write the last two when they mean that nothing was applied.
const NOT_A_CODING = new Set(['identity', 'chunked', 'none', 'utf-8']);

export interface DecodingSettings {
  readonly decompresses: boolean;
  /** True if a body with an unknown content coding is handed on as it was sent, as fetch does. */
  readonly passesUnknownCodings?: boolean;
}

/** The codings to undo, content before transfer and in the order applied; `undefined` if there are none. */
export function codingsOf(
  headers: RawHeaders,
  { decompresses, passesUnknownCodings }: DecodingSettings = { decompresses: true },
): string[] | undefined {
  const content = decompresses ? rawHeader(headers, 'content-encoding') : undefined;
  const transfer = rawHeader(headers, 'transfer-encoding');
  if (content === undefined && (transfer === undefined || transfer === 'chunked')) return undefined;
  const namesIn = (value = '') =>
    listMembers(value).flatMap((name) => (NOT_A_CODING.has(name) ? [] : name === 'x-gzip' ? 'gzip' : name));
  const isLeftCoded = passesUnknownCodings && namesIn(content).some((name) => !CODINGS.includes(name));
  const codings = [...(isLeftCoded ? [] : namesIn(content)), ...namesIn(transfer)];
  return codings.length > 0 ? codings : undefined;
}

/** Undoes a stack of codings, with back-pressure through all of them. */
export class Decoding implements ChunkWriter {
  /** In the order applied, so the last one gets the input and the first one gives the output. */
  readonly #decoders: Decoder[] = [];
  readonly #input: ChunkWriter;
  /** The input so far, for as long as it may turn out to be a small body. */
  #held: Buffer | undefined;

  constructor(
    private readonly codings: readonly string[],
    private readonly output: ChunkWriter,
    request: HttpRequest,
    source: { resume(): void },
    isStreamed: boolean,
  ) {
    if (!isStreamed && canInflateInPlace(codings)) this.#held = NOTHING;
    if (codings.length > MAX_CODINGS) {
      const what = `the response has ${codings.length} stacked codings, and the limit is ${MAX_CODINGS}`;
      throw new TooLargeError(subjectOf(request), what, MAX_CODINGS);
    }
    this.#input = codings.reduce((next: ChunkWriter, coding, index) => {
      const errorFor = (why: string, cause?: Error) =>
        new DecodeError(
          subjectOf(request),
          'the body',
          request.secrets.quote(coding, 40),
          `${why}; ${WAY_OUT}`,
          { cause },
        );
      this.#decoders[index] = new Decoder(
        coding,
        next,
        () => (this.#decoders[index + 1] ?? source).resume(),
        errorFor,
      );
      return this.#decoders[index];
    }, output);
  }

  write(chunk: Buffer): boolean {
    if (!this.#held) return this.#input.write(chunk);
    const bytes = this.#held === NOTHING ? chunk : Buffer.concat([this.#held, chunk]);
    this.#held = bytes.length <= MAX_SMALL_INPUT ? bytes : undefined;
    return this.#held ? true : this.#input.write(bytes);
  }

  end(failure?: Error): void {
    const held = this.#held?.length ? this.#held : undefined;
    const inflated = held && inflatedInPlace(this.codings[0] as string, held);
    if (inflated) {
      this.output.write(inflated);
      this.output.end(failure);
      return;
    }
    if (held) this.#input.write(held);
    this.#input.end(failure);
  }

  /** The output can take more. */
  resume(): void {
    this.#decoders[0]?.resume();
  }

  destroy(): void {
    for (const decoder of this.#decoders) decoder.destroy();
  }
}
