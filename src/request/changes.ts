import { InvalidRequestError } from '../results/errors.js';
import { describe, type PropertiesOf } from '../util/values.js';
import { warnOfUnknownOptions } from '../util/warnings.js';
import { type Body, bodyOfData } from './body/body.js';
import { checkMethod, expectsBody, frame } from './framing.js';
import {
  captureHeaderValue,
  checkHeaderName,
  checkHeaderValue,
  entriesOfHeaders,
  getHeader,
  type HeadersInput,
  type HeaderValue,
  setHeader,
  withoutHeaders,
} from './headers.js';
import { type HttpRequest, transferEncodingOf, withoutBody } from './http-request.js';
import { subjectOf } from './secrets/secrets.js';
import { resolveTarget } from './url.js';

/** What `PreparedRequest.with()` can change. Whatever is left out stays as it is. */
export interface RequestChanges<Init = Record<string, HeaderValue>> {
  /** Another method. */
  readonly method?: string | undefined;
  /** Another absolute URL. The headers go along, credentials included. */
  readonly url?: string | URL | undefined;
  /** Headers to set; a value of `undefined` or `null` removes one. */
  readonly headers?: HeadersInput | PropertiesOf<Init, HeaderValue> | undefined;
  /** Another body, sent as it is given; `null` removes the body. */
  readonly body?: string | Uint8Array | null | undefined;
}

const CHANGES = ['method', 'url', 'headers', 'body'];

function replacementBody(data: unknown, problems: string[]): Body | undefined {
  const body = bodyOfData(data);
  if (!body?.bytes) problems.push(`a new body must be a string or bytes, not ${describe(data)}`);
  return body;
}

/** Applies a user's changes, with the checks that `build()` makes. */
export function applyChanges(original: HttpRequest, changes: RequestChanges): HttpRequest {
  warnOfUnknownOptions('with()', changes, CHANGES);
  const problems: string[] = [];
  const request = changes.body === null ? withoutBody(original) : original;
  let { method, origin, path, headers, spellings, body } = request;

  if (changes.method !== undefined) method = checkMethod(changes.method, problems);
  if (changes.url !== undefined) {
    const target = resolveTarget(undefined, String(changes.url).trim(), undefined, problems);
    ({ origin, path } = target ?? request);
    if (target?.authorization) headers = setHeader(headers, 'authorization', target.authorization);
  }
  if (changes.body !== undefined && changes.body !== null) {
    body = replacementBody(changes.body, problems);
    headers = withoutHeaders(headers, (name) => name === 'content-encoding' || name === 'content-length');
  }

  let transferEncoding = transferEncodingOf(request);
  for (const [givenName, givenValue] of changes.headers ? entriesOfHeaders(changes.headers, problems) : []) {
    const name = checkHeaderName(givenName, problems);
    if (name === undefined) continue;
    const value = checkHeaderValue(name, captureHeaderValue(name, givenValue), problems);
    if (givenName !== name && givenName !== spellings?.get(name))
      spellings = new Map(spellings).set(name, givenName);
    if (name === 'transfer-encoding') transferEncoding = value;
    else headers = setHeader(headers, name, value);
  }
  const contentLength = getHeader(headers, 'content-length');
  // No body implies this header here, and the caller may have signed it.
  const staysAsHeader = !body && !expectsBody(method);
  if (contentLength !== undefined && !staysAsHeader)
    headers = setHeader(headers, 'content-length', undefined);

  const framing = frame(method, original.allowsBody, body, contentLength, transferEncoding, problems);
  if (problems.length > 0) throw new InvalidRequestError(subjectOf(original), problems);
  return {
    ...request,
    method,
    origin,
    path,
    headers,
    spellings,
    body: framing.body,
    transferCodings: framing.transferCodings,
  };
}
