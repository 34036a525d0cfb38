import { shareAcrossBuilds } from '../util/builds.js';
import { shortened } from '../util/values.js';
import type { BufferedResponse, PartialResponse, ProblemDetails, SchemaIssue, Timings } from './responses.js';

/** The request that an error is about. */
export interface ErrorSubject {
  /** The request's method. */
  readonly method: string;
  /** The request's URL, with secrets masked. */
  readonly url: string;
}

/** An attempt that failed and was retried. */
export interface FailedAttempt {
  /** The code of the error that it would have ended in. */
  readonly code: RequestError['code'];
  /** The status, system code or timeout phase, such as `503`, `ECONNRESET` or `attempt timeout`. */
  readonly reason: string;
}

/** The limits that `timeout()` sets. */
export type TimeoutPhase = 'total' | 'attempt' | 'connect' | 'headers' | 'idle';

/** The language's `ErrorOptions`, which a program that targets ES2020 does not have. */
export interface ErrorCause {
  /** The failure that led to this one. */
  readonly cause?: unknown;
}

const MAX_URL_IN_MESSAGE = 500;
const MAX_PROBLEM_IN_MESSAGE = 500;

/** A server's or a user's text must not forge a second log line, nor reorder the text around it. */
export function oneLine(text: string): string {
  return text.replace(/[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+/g, ' ');
}

/** What all of the library's errors share. Test for it with `isRequestError()`. */
export abstract class BaseRequestError extends Error {
  /** A stable name for the kind of failure. Testing it narrows the error's type. */
  abstract readonly code: string;
  /** The request's method. */
  readonly method: string;
  /** The request's URL, with secrets masked. */
  readonly url: string;
  /** How many attempts were begun. It is 0 if the request was not valid. */
  readonly attempts: number = 0;
  /** The attempts before the last, oldest first. */
  readonly earlierAttempts: readonly FailedAttempt[] = [];
  /** When the call connected, got its headers and ended. It is `undefined` if the request was not valid. */
  readonly timings: Timings | undefined;
  /** True if the request that failed was the token request of a built-in OAuth 2 provider. Default: `false`. */
  declare readonly isTokenFailure: boolean;
  /**
   * For `HTTP_STATUS`, the server's own words from the body: masked, on one line, and at most 300 characters.
   * Default: `undefined`, as also after `quoteReason(false)`.
   */
  declare readonly reason: string | undefined;
  /**
   * The response to the call's last request, if its headers had arrived. It has `json()`, `text()` and `bytes()` only
   * if its body is whole. It is never the response of an earlier attempt or of a token endpoint. Not enumerable.
   * Default: `undefined`.
   */
  declare readonly received?: PartialResponse | undefined;
  /** The failure that led to this one, such as a signal's reason or a socket's error. */
  declare cause?: unknown;

  constructor(subject: ErrorSubject, what: string, options?: ErrorCause) {
    const asked = `${subject.method} ${shortened(subject.url, MAX_URL_IN_MESSAGE)}`.trim();
    super(oneLine(asked ? `${asked}: ${what}` : what), options);
    this.method = subject.method;
    this.url = subject.url;
  }

  /** The error's fields for a log, with secrets masked. */
  toJSON(): Record<string, unknown> {
    const received = this.received &&
      this.code !== 'HTTP_STATUS' && { received: { status: this.received.status } };
    return { ...(this as object), ...received, name: this.name, message: this.message };
  }
}

/** The request cannot be sent as it was described. */
export class InvalidRequestError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'INVALID_REQUEST';
  /** Everything that is wrong, each with its fix. */
  readonly problems: readonly string[];

  constructor(subject: ErrorSubject, problems: readonly string[], options?: ErrorCause) {
    const told = problems.map((problem) => shortened(problem, MAX_PROBLEM_IN_MESSAGE));
    const list = told.map((problem, index) => `(${index + 1}) ${problem}`).join(' ');
    super(subject, problems.length === 1 ? `${told[0]}` : `${problems.length} problems: ${list}`, options);
    this.problems = problems;
  }
}

/** A signal cancelled the request. Its reason is the `cause`. */
export class AbortError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'ABORTED';

  constructor(subject: ErrorSubject, reason: unknown) {
    super(subject, 'aborted', { cause: reason });
  }
}

/** A time limit ran out. */
export class TimeoutError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'TIMEOUT';
  /** Which limit it was. */
  readonly phase: TimeoutPhase;

  constructor(subject: ErrorSubject, phase: TimeoutPhase, limit?: number, options?: ErrorCause) {
    super(subject, `timed out${limit === undefined ? '' : ` after ${limit} ms`} (${phase} timeout)`, options);
    this.phase = phase;
  }
}

/** The connection could not be made, or broke. */
export class NetworkError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'NETWORK';
  /** The underlying code, such as `ECONNREFUSED` or `CERT_HAS_EXPIRED`. */
  readonly systemCode: string;
  /** For `THROTTLED` and `CIRCUIT_OPEN`, the milliseconds until a call could go out, where that is known. */
  declare readonly retryAfter?: number | undefined;

  constructor(subject: ErrorSubject, systemCode: string, what: string, options?: ErrorCause) {
    super(subject, `${what} (${systemCode})`, options);
    this.systemCode = systemCode;
  }
}

/** The error for a request that a limiter or a breaker did not let out. */
export function turnedAway(
  subject: ErrorSubject,
  systemCode: 'THROTTLED' | 'CIRCUIT_OPEN',
  what: string,
  retryAfter: number | undefined,
  options?: ErrorCause,
): NetworkError {
  const error = new NetworkError(subject, systemCode, what, options);
  error.message += retryAfter ? `; try again in ${retryAfter} ms` : '; try again later';
  return Object.assign(error, { retryAfter });
}

export function wasTurnedAway(error: RequestError): boolean {
  return (
    error.code === 'NETWORK' && (error.systemCode === 'THROTTLED' || error.systemCode === 'CIRCUIT_OPEN')
  );
}

/** Marks a token request's error that must not lead to a retry: by `'this call'`, or by `'any call'`. */
export const IS_FINAL: unique symbol = Symbol.for('reqwright.final');

/** The server answered with a status of 400 or above that `acceptStatus()` does not allow, or a polled job has failed. */
export class HttpStatusError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'HTTP_STATUS';
  /** The status code. */
  readonly status: number;
  /** The response, with the first 1 MiB of its body. */
  readonly response: BufferedResponse;
  /** The milliseconds that the server has asked to wait, as by `Retry-After`. Default: `undefined`. */
  declare readonly retryAfter?: number | undefined;
  /** The body, if it is `application/problem+json`. Not enumerable, as a server may echo secrets in it. */
  declare readonly problem: ProblemDetails | undefined;

  constructor(subject: ErrorSubject, what: string, response: BufferedResponse, problem?: ProblemDetails) {
    super(subject, what);
    this.status = response.status;
    this.response = response;
    if (problem) Object.defineProperty(this, 'problem', { get: () => problem });
  }
}

/** A redirect, a next-page link or a job's address could not be followed. */
export class RedirectError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'REDIRECT';
  /** The URLs that were requested, in order, with secrets masked. */
  readonly chain: readonly string[];

  constructor(subject: ErrorSubject, what: string, chain: readonly string[]) {
    super(subject, what);
    this.chain = chain;
  }
}

/** The body is not what it was declared or asked to be. */
export class DecodeError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'DECODE';
  /** What could not be decoded, such as `the body` or `line 3`. */
  readonly input: string;
  /** What it was read as, such as `JSON` or `gzip`. */
  readonly format: string;

  constructor(subject: ErrorSubject, input: string, format: string, why: string, options?: ErrorCause) {
    super(subject, `could not decode ${input} as ${format}: ${why}`, options);
    this.input = input;
    this.format = format;
  }
}

/** The response passed a size limit. */
export class TooLargeError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'TOO_LARGE';
  /** The limit: bytes, or the number of stacked codings. */
  readonly limit: number;

  constructor(subject: ErrorSubject, what: string, limit: number, options?: ErrorCause) {
    super(subject, what, options);
    this.limit = limit;
  }
}

/** The body was decoded, but does not fit the schema. */
export class ValidationError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'VALIDATION';
  /** The schema's issues. Not enumerable, as some validators put the whole input in them. */
  declare readonly issues: readonly SchemaIssue[];

  constructor(subject: ErrorSubject, what: string, issues: readonly SchemaIssue[]) {
    super(subject, what);
    Object.defineProperty(this, 'issues', { get: () => issues });
  }
}

/** `allowAddress` refused the address, and no packet was sent to it. */
export class BlockedAddressError extends BaseRequestError {
  /** The code of this kind of error. */
  readonly code = 'BLOCKED';
  /** The IP address that was refused. */
  readonly address: string;

  constructor(subject: ErrorSubject, address: string) {
    super(subject, `the address ${address} is not allowed by allowAddress`);
    this.address = address;
  }
}

/** Any failure of the library's own. Testing `code` narrows it to one class. */
export type RequestError =
  | InvalidRequestError
  | AbortError
  | TimeoutError
  | NetworkError
  | HttpStatusError
  | RedirectError
  | DecodeError
  | TooLargeError
  | ValidationError
  | BlockedAddressError;

/** The root class of the library's errors, for `instanceof`. */
export const RequestError = BaseRequestError as unknown as abstract new (...args: never) => RequestError;

/** True for any of the library's errors, whether the ESM or the CommonJS build made it. */
export function isRequestError(value: unknown): value is RequestError {
  return value instanceof BaseRequestError;
}

Object.defineProperty(HttpStatusError.prototype, 'problem', { get: () => undefined });
shareAcrossBuilds(BaseRequestError, 'error');
Object.defineProperty(BaseRequestError.prototype, 'isTokenFailure', { value: false, writable: true });

// Named by key rather than by `constructor.name`, which a minifier would change.
for (const [name, errorClass] of Object.entries({
  InvalidRequestError,
  AbortError,
  TimeoutError,
  NetworkError,
  HttpStatusError,
  RedirectError,
  DecodeError,
  TooLargeError,
  ValidationError,
  BlockedAddressError,
})) {
  Object.defineProperty(errorClass.prototype, 'name', { value: name, writable: true, configurable: true });
  shareAcrossBuilds(errorClass, name);
}
