import type { HttpRequest } from '../../request/http-request.js';
import type { RequestError } from '../../results/errors.js';
import type { CacheStatus, HttpResponse, Timings } from '../../results/responses.js';
import { type RawHeaders, rawHeader } from './raw-headers.js';

/** Turns JSON text into a value. */
export type JsonParser = (text: string) => unknown;

/** What a response tells of the call that it belongs to. */
export interface CallReport {
  readonly attempts: number;
  readonly timings: Timings;
  /** What an error's message says of earlier attempts. */
  readonly history: string;
  /** What an error's message ends with, if a retry was due and not made. */
  readonly whyNotRetried: string;
  /** Adds the call's history to an error, and the response that the error is about. Default: the last one. */
  stamp<Failure extends RequestError>(error: Failure, head?: ResponseHead): Failure;
}

/** Shared by the responses of one run of the pipeline. Until it is done, a hook may still want to read them again. */
export interface Handover {
  isDone: boolean;
}

/** All that is known of a response before its body. */
export interface ResponseHead {
  readonly status: number;
  readonly statusText: string;
  readonly rawHeaders: RawHeaders;
  /** The request that it answers, as it was sent but without its body. */
  readonly request: HttpRequest;
  /** When that request began to go out, and when this head arrived, on the clock of `steadyNow()`. */
  readonly connectedAt: number | undefined;
  readonly arrivedAt: number;
  readonly log: CallReport;
  readonly handover: Handover;
  readonly parseJson: JsonParser;
  readonly quotesReason: boolean;
  cacheStatus?: CacheStatus;
  /** The response, once its body is in memory. That body may have been cut, unless `isWhole` is set. */
  response: HttpResponse | undefined;
  isWhole: boolean;
  /** The failure that cut the body of an error status. */
  cutBy?: unknown;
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
