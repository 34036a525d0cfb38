import type { CallSettings } from '../../call/settings.js';
import { getHeader } from '../../request/headers.js';
import { type HttpRequest, withHeader } from '../../request/http-request.js';
import { codingsOf } from '../../response/decoding/content-decoding.js';
import { declaredLength } from '../../response/head/raw-headers.js';
import type { ReceivedResponse } from '../../response/response.js';

/** What is needed to ask for the rest of a body, and to know that it is the rest of the same one. */
export interface Resumption {
  readonly header: 'etag' | 'last-modified';
  readonly validator: string;
  /** A validator means something only for its own URL, and a redirect may lead to another next time. */
  readonly url: string;
  readonly length: number | undefined;
  /** The codings that `decompress(false)` left on the body. */
  readonly coding: string | undefined;
}

/** The length of a body as it is written; unknown if it is coded. */
export function decodedLengthOf(response: ReceivedResponse, settings: CallSettings): number | undefined {
  const { rawHeaders } = response.head();
  return codingsOf(rawHeaders, settings) ? undefined : declaredLength(rawHeaders);
}

/** RFC 9110 section 13.1.5: only a strong validator will do, and a date only where there is no entity tag. */
export function resumptionOf(
  request: HttpRequest,
  response: ReceivedResponse,
  settings: CallSettings,
): Resumption | undefined {
  const isWholeFile =
    request.method === 'GET' && response.status === 200 && !getHeader(request.headers, 'range');
  const { rawHeaders } = response.head();
  if (!isWholeFile || codingsOf(rawHeaders, settings)) return undefined;
  const file = { url: response.url, length: declaredLength(rawHeaders), coding: codingOf(response) };
  const etag = response.header('etag');
  if (etag !== undefined)
    return etag.startsWith('"') ? { ...file, header: 'etag', validator: etag } : undefined;
  // Section 8.8.2.2: a file can change twice within the second of its date.
  const modified = response.header('last-modified') ?? '';
  const isStrong = Date.parse(response.header('date') ?? '') - Date.parse(modified) >= 1000;
  return isStrong ? { ...file, header: 'last-modified', validator: modified } : undefined;
}

function codingOf(response: ReceivedResponse): string | undefined {
  return codingsOf(response.head().rawHeaders)?.join();
}

export function askingForRest(
  request: HttpRequest,
  { validator, coding }: Resumption,
  offset: number,
): HttpRequest {
  const ranged = withHeader(withHeader(request, 'range', `bytes=${offset}-`), 'if-range', validator);
  return coding ? ranged : withHeader(ranged, 'accept-encoding', 'identity');
}

/** The whole file's length if this 206 is exactly the rest of it, else `undefined`. */
export function lengthIfRest(
  response: ReceivedResponse,
  resumption: Resumption,
  offset: number,
): number | undefined {
  const range = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(response.header('content-range') ?? '');
  const [first, last, length] = range?.slice(1).map(Number) ?? [];
  const isSameFile =
    response.url === resumption.url &&
    codingOf(response) === resumption.coding &&
    (response.header(resumption.header) ?? resumption.validator) === resumption.validator &&
    (resumption.length ?? length) === length;
  const isRest = first === offset && length !== undefined && last === length - 1;
  return isSameFile && isRest ? length : undefined;
}
