// The shapes of the code that users plug into the pipeline.

import type { PreparedRequest } from '../request/prepared-request.js';
import type { RequestError } from '../results/errors.js';
import type { HttpResponse } from '../results/responses.js';

/** What middleware and auth schemes are told of the call. */
export interface CallContext {
  /** Aborts when the call is cancelled or runs out of time. */
  readonly signal: AbortSignal;
}

/** What middleware is told of the call. */
export interface MiddlewareContext extends CallContext {
  /** The number of the attempt, from 1. For middleware that runs once for a call, it is 1. */
  readonly attempt: number;
  /**
   * When the call's time runs out, in epoch milliseconds; `Infinity` if it has no limit. For middleware that runs for
   * each attempt, the `attempt` limit counts too.
   */
  readonly deadline: number;
}

/**
 * A function around a call or an attempt. It can pass a changed request to `next`, call `next` again, or answer with its own
 * `Response`. `next` resolves for any status. Under a streaming terminal it gives a `StreamedResponse`, unless the
 * status is an error.
 */
export type Middleware = (
  request: PreparedRequest,
  next: (request?: PreparedRequest) => Promise<HttpResponse>,
  context: MiddlewareContext,
) => HttpResponse | Response | Promise<HttpResponse | Response>;

/** What `mapError()` takes. It gives what to throw in the error's place, or a promise of that; `undefined` keeps it. */
export type ErrorMapper = (error: RequestError) => unknown;

/** A 401, as an auth scheme sees it. */
export interface AuthChallenge extends CallContext {
  /** The request that was refused, as `authorize` made it. */
  readonly rejected: PreparedRequest;
  /** The 401. */
  readonly response: HttpResponse;
}

/** A way to authenticate. It is never applied once a redirect or link has led to another origin. */
export interface AuthScheme {
  /** Adds credentials to a request. It runs for each attempt and redirect, and sees the final URL, headers and body. */
  authorize(request: PreparedRequest, context: CallContext): PreparedRequest | Promise<PreparedRequest>;
  /**
   * Answers a 401. Return a request to send once more, or `undefined` to give the caller the 401. Default: the caller
   * gets the 401.
   */
  reauthorize?(
    request: PreparedRequest,
    challenge: AuthChallenge,
  ): PreparedRequest | undefined | Promise<PreparedRequest | undefined>;
}

/** Gives a bearer token. `refresh` is true after the server has refused the last one. */
export type TokenProvider = (context: {
  readonly refresh: boolean;
  readonly signal: AbortSignal;
}) => string | Promise<string>;

/** The part of a tough-cookie `CookieJar` that `cookies()` needs. */
export interface CookieJar {
  /** The `cookie` header for a URL; empty if there is none. */
  getCookieString(url: string): string | Promise<string>;
  /** Stores one `set-cookie` line, and ignores a line that is not valid. */
  setCookie(cookie: string, url: string, options: { ignoreError: boolean }): unknown;
}

/** An attempt that has failed. Exactly one of `response` and `error` is set. */
export interface RetryContext {
  /** Its number, from 1. */
  readonly attempt: number;
  /** What was sent, before auth and cookies. */
  readonly request: PreparedRequest;
  /** The answer, if its status was 400 or above. */
  readonly response: HttpResponse | undefined;
  /** The failure, if there was no whole answer or if a built-in provider's token request failed. */
  readonly error: RequestError | undefined;
  /** Whether the default rules count this failure as transient. */
  readonly retryable: boolean;
}

/** Options of `retry()`. */
export interface RetryOptions {
  /** How many more attempts are allowed. Default: 2. */
  readonly limit?: number | undefined;
  /** The statuses to retry. Default: 408, 429, 500, 502, 503 and 504. */
  readonly statuses?: readonly number[] | undefined;
  /**
   * Further methods that you declare safe to repeat, such as `['POST']` for GraphQL queries. The server may then carry
   * out such a request more than once. A later list replaces this one. Default: none.
   */
  readonly methods?: readonly string[] | undefined;
  /**
   * Decides whether to retry a failure. It is called only if the request is safe to repeat. Default: the value of
   * `retryable`.
   */
  readonly shouldRetry?: ((context: RetryContext) => boolean | Promise<boolean>) | undefined;
  /**
   * The first backoff in milliseconds. It doubles for each retry, and jitter takes off up to half. A function gives
   * each wait itself. The server's `Retry-After` overrides both. Default: 200.
   */
  readonly delay?: number | ((context: RetryContext) => number) | undefined;
  /** The longest backoff, in milliseconds. Default: 10,000. */
  readonly maxDelay?: number | undefined;
  /** Runs before each wait. Default: none. */
  readonly onRetry?: ((context: RetryContext & { readonly delay: number }) => unknown) | undefined;
}
