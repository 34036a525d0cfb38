import { type Body, isReplayable } from './body/body.js';
import type { Coding } from './body/compression.js';
import { getHeader, type HeaderList, type Spellings, setHeader, withoutHeaders } from './headers.js';
import { secrecyOf } from './secrets/names.js';
import type { Secrets } from './secrets/secrets.js';
import { pathOf } from './url.js';

/** A checked request, as plain data. Stages change it by copying, and users see it as a `PreparedRequest`. */
export interface HttpRequest {
  readonly method: string;
  readonly origin: string;
  /** The path and query, as they go on the wire. */
  readonly path: string;
  /** All but `transfer-encoding` and a body's `content-length`, which follow from the fields below. */
  readonly headers: HeaderList;
  readonly spellings: Spellings;
  readonly body: Body | undefined;
  /** True if it may have a body even as a GET or HEAD. */
  readonly allowsBody: boolean;
  /** The codings applied before `chunked`. Empty for `chunked` alone; `undefined` if none was asked for. */
  readonly transferCodings: readonly Coding[] | undefined;
  /** Shared by all copies of the request. */
  readonly secrets: Secrets;
  /** True once a server has pointed the request at another origin. It then gets no credentials. */
  readonly isCrossOrigin: boolean;
  /** How many redirects have led to it. */
  readonly redirects: number;
  /** True once a 303 has led it to another resource than the one that was asked for. */
  readonly isSeeOther?: boolean | undefined;
  /** True once an HTTP/2 server has said that it serves this request only over HTTP/1.1. */
  readonly needsHttp1?: boolean | undefined;
}

const SAFE = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']);

export function urlOf(request: HttpRequest): string {
  return request.origin + request.path;
}

/** A path segment with a digit in it is taken for an id. */
const ID_OR_QUERY = /\?.*|(?<=\/)[^/?\d]*\d[^/?]*/gs;

/** A name that requests for the same operation share, whichever resource each is for. */
export function endpointOf(method: string, path: string): string {
  return `${method} ${path.replace(ID_OR_QUERY, '')}`;
}

export function withHeader(request: HttpRequest, name: string, value: string | undefined): HttpRequest {
  return { ...request, headers: setHeader(request.headers, name, value) };
}

/** The names of the headers that a copy of a request has added, or has given another value. */
export function changedHeaders(original: HttpRequest, copy: HttpRequest): string[] {
  return copy.headers.filter(
    (name, index) => index % 2 === 0 && getHeader(original.headers, name) !== copy.headers[index + 1],
  );
}

/** Asks for a media type first, unless the user has listed it or has removed the header. */
export function accepting(request: HttpRequest, mediaType: string): HttpRequest {
  const own = getHeader(request.headers, 'accept');
  if (own === undefined || own.toLowerCase().includes(mediaType)) return request;
  return withHeader(request, 'accept', own === '*/*' || own === '' ? mediaType : `${mediaType}, ${own}`);
}

export function withoutBody(request: HttpRequest): HttpRequest {
  const headers = withoutHeaders(request.headers, (name) => name.startsWith('content-'));
  return { ...request, headers, body: undefined, transferCodings: undefined };
}

/** Points the request at a URL that a server supplied. Secrets and a Host override stay with their origin. */
export function movedTo(request: HttpRequest, url: URL, hasLeftOrigin = false): HttpRequest {
  const moved = { ...request, origin: url.origin, path: pathOf(url) };
  if (url.origin === request.origin && !hasLeftOrigin) return moved;
  const staysBehind = (name: string) =>
    name === 'host' || secrecyOf(name, request.secrets.names) !== undefined;
  return { ...moved, headers: withoutHeaders(request.headers, staysBehind), isCrossOrigin: true };
}

/** True if it asks the server to change nothing (RFC 9110 section 9.2.1). */
export function isSafe(request: HttpRequest): boolean {
  return SAFE.has(request.method);
}

export function idempotencyKeyOf(request: HttpRequest): string | undefined {
  return getHeader(request.headers, 'idempotency-key');
}

export function hasIdempotencyKey(request: HttpRequest): boolean {
  return Boolean(idempotencyKeyOf(request));
}

/** True if arriving twice in a row does no harm (RFC 9110 section 9.2.2). */
export function isIdempotent(request: HttpRequest): boolean {
  const { method } = request;
  return SAFE.has(method) || method === 'PUT' || method === 'DELETE' || hasIdempotencyKey(request);
}

/** True if the whole body, if there is one, can still be sent. */
export function canSendAgain(request: HttpRequest): boolean {
  return request.body === undefined || isReplayable(request.body);
}

export function transferEncodingOf({ transferCodings }: HttpRequest): string | undefined {
  return transferCodings && [...transferCodings, 'chunked'].join(', ');
}

/** The headers together with the one that frames the body, where it is known before sending. */
export function framedHeaders(request: HttpRequest): HeaderList {
  const transferEncoding = transferEncodingOf(request);
  if (transferEncoding) return [...request.headers, 'transfer-encoding', transferEncoding];
  const length = request.body?.length;
  return length === undefined ? request.headers : [...request.headers, 'content-length', String(length)];
}
