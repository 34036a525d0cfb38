import type { Readable } from 'node:stream';

/** Milliseconds from the start of the call to each point of its last exchange. */
export interface Timings {
  /** The request had a connection and began to go out. `undefined` if it never did. */
  readonly connected: number | undefined;
  /** The response headers had arrived. `undefined` if they never did. */
  readonly headers: number | undefined;
  /** The call had ended. While a body is still streaming, the time so far. */
  readonly total: number;
}

/** One fault that a schema found. */
export interface SchemaIssue {
  /** What is wrong. */
  readonly message: string;
  /** Where it is, from the root of the value. */
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** A validator that follows Standard Schema, as those of zod, valibot and ArkType do. */
export interface Schema<Output = unknown> {
  /** The part that the standard defines. */
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly output: Output } | undefined;
  };
}

/** What a schema makes of a value. */
export type SchemaResult<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** A `Uint8Array<ArrayBuffer>`, as `Blob` and `fetch` ask for, in a form that TypeScript before 5.7 reads too. */
export type Bytes = ReturnType<Uint8Array['slice']>;

/** The ways to read a whole body. Each can be called again. */
export interface BodyReaders {
  /** The body as JSON, checked by `schema` if there is one. An empty body gives `undefined`. */
  json<Value = unknown>(schema?: Schema<Value>): Promise<Value>;
  /** The body as text, by its byte-order mark or declared charset. Default: UTF-8. */
  text(): Promise<string>;
  /** A copy of the body's bytes, with content codings undone. */
  bytes(): Promise<Bytes>;
}

/**
 * Where a response came from: a fresh entry (`hit`), an expired entry (`stale`), an entry that the server has
 * confirmed (`revalidated`), or the server (`miss`).
 */
export type CacheStatus = 'hit' | 'stale' | 'revalidated' | 'miss';

/** What every response has. */
export interface HttpResponse extends BodyReaders {
  /** The status code. */
  readonly status: number;
  /** The reason phrase; empty over HTTP/2. */
  readonly statusText: string;
  /** True for a status from 200 to 299. */
  readonly ok: boolean;
  /** The headers as the server sent them. */
  readonly headers: Headers;
  /** The URL that answered, after any redirects. */
  readonly url: string;
  /** True if a redirect was followed. */
  readonly redirected: boolean;
  /** How many attempts the call took: 1 unless it was retried. */
  readonly attempts: number;
  /** When the call connected, got its headers and ended. */
  readonly timings: Timings;
  /**
   * Whether the response came from the cache. It is `undefined` if there is no cache, or if the request bypassed it.
   */
  readonly cacheStatus?: CacheStatus | undefined;
  /** A summary for logs, with secrets masked and without the body. */
  toJSON(): Record<string, unknown>;
}

/** A response whose body is in memory and whose connection has been released. */
export interface BufferedResponse extends HttpResponse {
  /** True if this is an error's response, and its body was cut at 1 MiB, broke off or stalled. */
  readonly truncated: boolean;
}

/** A response whose body is still arriving. Read it to the end, destroy it, or dispose of the response. */
export interface StreamedResponse extends HttpResponse, AsyncDisposable {
  /** The decoded body. Reading it slowly slows the server down. */
  readonly body: Readable;
  /** Reads the body as server-sent events, with no reconnection. Leaving the loop closes the connection. */
  events(options?: EventSizeOptions): AsyncGenerator<ServerSentEvent, void, undefined>;
  /** Reads a JSON value from each line, checked by `schema` if there is one. Leaving the loop closes the connection. */
  ndjson<Value = unknown>(
    schema?: Schema<Value>,
    options?: NdjsonOptions,
  ): AsyncGenerator<Value, void, undefined>;
}

/** One server-sent event. */
export interface ServerSentEvent {
  /** Its type. Default: `message`. */
  readonly event: string;
  /** Its data lines, joined by line feeds. */
  readonly data: string;
  /** The last id that the stream has set, with this event or an earlier one. `undefined` if there is none. */
  readonly id: string | undefined;
}

/** Options of a streamed response's `events()`. */
export interface EventSizeOptions {
  /** The most bytes in the lines of one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined;
}

/** Options of `ndjson()`. */
export interface NdjsonOptions {
  /** The most bytes in one line. Default: 16 MiB. */
  readonly maxLineSize?: number | undefined;
}

/** What had arrived of a response when its call failed. It has the readers only if its body is whole. */
export interface PartialResponse
  extends Pick<HttpResponse, 'status' | 'statusText' | 'ok' | 'headers' | 'url' | 'toJSON'>,
    Partial<BodyReaders> {}

/** What `send()` returns: a promise of the response, with shortcuts to its body. */
export interface ResponsePromise extends Promise<BufferedResponse>, BodyReaders {}

/** The problem details of RFC 9457. A standard member of the wrong type is left out. */
export interface ProblemDetails {
  /** A URI that names the kind of problem. Default: `about:blank`. */
  readonly type: string;
  /** A short summary of that kind. */
  readonly title?: string;
  /** The status that the origin server chose. */
  readonly status?: number;
  /** What went wrong this time. */
  readonly detail?: string;
  /** A URI that names this occurrence. */
  readonly instance?: string;
  /** Whatever else the server sent. */
  readonly [extension: string]: unknown;
}
