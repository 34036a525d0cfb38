import { describe } from '../../util/values.js';
import { isBlob, readBlob } from './blob.js';
import {
  type AddCleanup,
  asBuffer,
  BodyError,
  isSpent,
  isStreamSource,
  readSource,
  type StreamSource,
  wasOpened,
} from './stream-source.js';

/** An object of the `form-data` package. */
export interface FormDataPackage {
  /** Its own method. */
  getBoundary(): string;
  /** Its own method. */
  getBuffer(): Uint8Array;
}

/** Data for a body. Text is sent as UTF-8. */
export type BodyData = string | ArrayBuffer | ArrayBufferView | Blob | StreamSource;

/** What `body()` takes: data, or a function that makes it anew for each attempt. */
export type BodyInput =
  BodyData | FormData | URLSearchParams | FormDataPackage | (() => BodyData | Promise<BodyData>);

export interface Body {
  /** The whole body, if it is in memory. */
  readonly bytes: Buffer | undefined;
  readonly length: number | undefined;
  /** The `content-type` to send unless the user set one. */
  readonly type: string | undefined;
  /** The streams in it that can be read only once. */
  readonly oneShots: readonly StreamSource[];
  /** The file that holds exactly these bytes. */
  readonly path?: string;
  /** The blob, stream or function that it is read from. */
  readonly source?: object;
  /** Brings the body into memory before sending, so that its length is known. */
  readonly load?: (() => Promise<Body>) | undefined;
  /** What it is before `compress()`. */
  readonly uncompressed?: Body | undefined;
  /** What a multipart body is made of. */
  readonly parts?: readonly Part[] | undefined;
  /** `onStreamed` sees the content that is not in memory, without boundaries or compression, as it is read. */
  open(
    addCleanup: AddCleanup,
    onStreamed?: (chunk: Buffer) => void,
  ): AsyncIterable<Buffer> | Iterable<Buffer>;
}

export interface Part {
  readonly name: string;
  /** The part's header lines. */
  readonly head: string;
  readonly content: Body;
}

export const TEXT_TYPE = 'text/plain; charset=utf-8';
export const FORM_TYPE = 'application/x-www-form-urlencoded';
const NO_STREAMS: readonly StreamSource[] = [];

export class BytesBody implements Body {
  readonly length: number;
  readonly oneShots = NO_STREAMS;

  constructor(
    readonly bytes: Buffer,
    readonly type: string | undefined,
    readonly parts?: readonly Part[],
    readonly uncompressed?: Body,
  ) {
    this.length = bytes.length;
  }

  open(): Buffer[] {
    return [this.bytes];
  }
}

/** A body that is read as it is sent. By default it can be opened any number of times. */
export function streamedBody(fields: Partial<Body> & Pick<Body, 'open'>): Body {
  const body = { bytes: undefined, length: undefined, type: undefined, oneShots: NO_STREAMS, ...fields };
  // A body that is made of others leaves the reporting to them.
  if (fields.parts || fields.uncompressed) return body;
  const open: Body['open'] = (addCleanup, onStreamed) =>
    onStreamed ? reported(fields.open(addCleanup), onStreamed) : fields.open(addCleanup);
  return { ...body, open };
}

export async function* reported(
  chunks: ReturnType<Body['open']>,
  listener: (chunk: Buffer) => void,
): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    listener(chunk);
    yield chunk;
  }
}

export function isReplayable(body: Body): boolean {
  return !body.oneShots.some(wasOpened);
}

/** The body for some data, or `undefined` if it is none of the kinds in `BodyData`. */
export function bodyOfData(data: unknown): Body | undefined {
  if (typeof data === 'string') return new BytesBody(Buffer.from(data), TEXT_TYPE);
  const bytes = asBuffer(data);
  if (bytes) return new BytesBody(bytes, undefined);
  if (isBlob(data)) {
    const open = (addCleanup: AddCleanup) => readBlob(data, addCleanup);
    return streamedBody({ source: data, length: data.size, type: data.type || undefined, open });
  }
  if (isStreamSource(data))
    return streamedBody({
      source: data,
      oneShots: [data],
      open: (addCleanup) => readSource(data, addCleanup),
    });
  return undefined;
}

export function factoryBody(make: () => unknown): Body {
  return streamedBody({
    source: make,
    async *open(addCleanup) {
      const made = make();
      // No await for a stream: it could emit its error before anything listens.
      const data = isStreamSource(made) ? made : await made;
      const body = bodyOfData(data);
      if (!body)
        throw new BodyError(`the body function returned ${describe(data)}; return a stream or bytes`);
      if (body.oneShots.some(isSpent)) {
        throw new BodyError(
          'the body function returned a stream that was read before; make a new one each time',
        );
      }
      yield* body.open(addCleanup);
    },
  });
}

/** Reads a whole body into memory. */
export async function collect(body: Body): Promise<Buffer> {
  const bytes = (body.load ? await body.load() : body).bytes;
  if (bytes) return bytes;
  const closers: (() => void)[] = [];
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of body.open((close) => closers.push(close))) chunks.push(chunk);
  } finally {
    for (const close of closers) close();
  }
  return Buffer.concat(chunks);
}
