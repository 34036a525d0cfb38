import type { Bytes } from '../results/responses.js';
import type { RequestChanges } from './changes.js';
import type { HeaderValue } from './headers.js';
import type { HttpRequest } from './http-request.js';

export const UNWRAP: unique symbol = Symbol.for('reqwright.unwrap');
export const WRAP: unique symbol = Symbol.for('reqwright.wrap');

/** Names the upstream that a request counts against. It sees the final URL and credentials. */
export type KeyOf = (request: PreparedRequest) => string;

/** Options of `toCurl()`. */
export interface CurlOptions {
  /** Writes secrets as they are, so that the line can be run. Default: `false`. */
  readonly revealSecrets?: boolean | undefined;
}

/** A request that has passed validation. It is frozen; `with()` makes a changed copy. */
export interface PreparedRequest {
  /** The method. */
  readonly method: string;
  /** The whole URL, without user info or fragment. */
  readonly url: string;
  /** The headers, read-only. The connection adds `host` unless it is overridden, and `connection`. */
  readonly headers: Headers;
  /** A copy with some parts changed. */
  with<Init = Record<string, HeaderValue>>(changes: RequestChanges<Init>): PreparedRequest;
  /** A copy with one header set, or removed if the value is `undefined`. */
  withHeader(name: string, value: HeaderValue): PreparedRequest;
  /** The body after `compress()`, for signing. Rejects for a stream that can be read only once. */
  bytes(): Promise<Bytes>;
  /** A command for a POSIX shell that sends the same request. Secrets are masked by default. */
  toCurl(options?: CurlOptions): string;
  /** The same request for `fetch()`. */
  toFetchRequest(): Request;
  /** The method, URL and headers, with secrets masked. */
  toJSON(): { method: string; url: string; headers: Record<string, string> };
  /** @internal The request behind this one. */
  [UNWRAP](): HttpRequest;
  /** @internal Another request, with the settings of this one. */
  [WRAP](request: HttpRequest): PreparedRequest;
}
