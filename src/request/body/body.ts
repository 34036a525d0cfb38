import { describe } from '../../values.js';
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

/** Data for a body. Text is sent as UTF-8. */
export type BodyData = string | ArrayBuffer | ArrayBufferView | Blob | StreamSource;

/** What `body()` takes: data, or a function that makes it anew for each attempt. */
export type BodyInput = BodyData | (() => BodyData | Promise<BodyData>);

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
  /** Brings the body into memory before sending, so that its length is known. */
  readonly load?: (() => Promise<Body>) | undefined;
  open(addCleanup: AddCleanup): AsyncIterable<Buffer> | Iterable<Buffer>;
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
  ) {
    this.length = bytes.length;
  }

  open(): Buffer[] {
    return [this.bytes];
  }
}

/** A body that is read as it is sent. By default it can be opened any number of times. */
export function streamedBody(parts: Partial<Body> & Pick<Body, 'open'>): Body {
  return { bytes: undefined, length: undefined, type: undefined, oneShots: NO_STREAMS, ...parts };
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
    return streamedBody({ length: data.size, type: data.type || undefined, open });
  }
  if (isStreamSource(data))
    return streamedBody({ oneShots: [data], open: (addCleanup) => readSource(data, addCleanup) });
  return undefined;
}

export function factoryBody(make: () => unknown): Body {
  return streamedBody({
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
