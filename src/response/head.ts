import type { ArrivedHead, HttpRequest } from '../request/http-request.js';
import type { CacheStatus } from '../response-types.js';
import type { CallLog } from './call-log.js';
import { rawHeader } from './raw-headers.js';

/** Turns JSON text into a value. */
export type JsonParser = (text: string) => unknown;

/** All that is known of a response before its body. */
export interface ResponseHead extends ArrivedHead {
  /** The request that it answers, as it was sent but without its body. */
  readonly request: HttpRequest;
  readonly log: CallLog;
  readonly parseJson: JsonParser;
  cacheStatus?: CacheStatus;
}

/** True where a response has no body, whatever its headers say (RFC 9112 section 6.3). */
export function isBodiless({ status, request }: Pick<ResponseHead, 'status' | 'request'>): boolean {
  return status === 204 || status === 304 || request.method === 'HEAD';
}

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);

export function isRedirectStatus(status: number): boolean {
  return status > 300 && REDIRECT_STATUSES.has(status);
}

/** As in the Fetch standard, a redirect status without a Location is an ordinary response. */
export function isRedirect({ status, rawHeaders }: ResponseHead): boolean {
  return isRedirectStatus(status) && rawHeader(rawHeaders, 'location') !== undefined;
}
