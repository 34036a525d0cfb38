import type { StreamSource } from '../request/body/stream-source.js';
import type { Progress } from '../request/body/upload.js';
import type { HttpRequest } from '../request/http-request.js';
import type { BaseUrl } from '../request/url.js';
import type { DecodingSettings } from '../response/decoding/content-decoding.js';
import type { JsonParser } from '../response/head/head.js';
import type { TransportSettings } from '../transport/transmit.js';
import type { Stage } from './attempt.js';
import type { ExchangeListening } from './exchange-record.js';
import type { AuthScheme, CookieJar, Middleware, RetryOptions } from './hooks.js';
import type { Tracer } from './tracer.js';

/** Time limits in milliseconds. `Infinity` turns one off. */
export interface Timeouts {
  /**
   * Limits the whole call, with its waits, retries, redirects and body. For a stream, it ends at the headers.
   * Default: 30,000.
   */
  readonly total?: number | undefined;
  /**
   * Limits one attempt. It does not count a wait for a limiter or a store, or time in which your event loop is
   * blocked. A wait for a pool's connection or a cache's shared request has its own timer, with the same limit.
   * Default: none.
   */
  readonly attempt?: number | undefined;
  /** Limits the making of a connection: the DNS lookup, TCP, a proxy's tunnel and TLS. Default: none. */
  readonly connect?: number | undefined;
  /**
   * Limits each wait for the server before its headers arrive. A wait for your own body stream does not count.
   * Default: none.
   */
  readonly headers?: number | undefined;
  /** Limits each gap in the response body. Default: 300,000 for a streaming terminal, and otherwise none. */
  readonly idle?: number | undefined;
}

export const DEFAULT_TOTAL_TIMEOUT = 30_000;
export const DEFAULT_IDLE_TIMEOUT = 300_000;
export const DEFAULT_REDIRECTS = 20;
export const DEFAULT_MAX_BUFFERED = 128 * 1024 * 1024;

/** One auth scheme of a builder, with what the auth stage has to know about it. */
export interface AuthLayer {
  readonly scheme: AuthScheme;
  /** The header that the scheme sets, if that is known. */
  readonly header?: string;
  /** True if that header must keep its value while the request waits. */
  readonly keepsAnswer?: boolean;
  /** Hears of each request that the server has answered with anything but a 401. */
  readonly onAccepted?: (request: HttpRequest) => void;
}

export interface RetrySettings extends RetryOptions {
  /** True for the first request of `poll()`, to which `methods` does not apply. */
  readonly startsJob?: boolean;
}

/** The settings that hold for a call as a whole. Any stage may read these, and no others. */
export interface CallSettings extends TransportSettings, DecodingSettings {
  readonly signals: readonly AbortSignal[];
  readonly timeouts: Timeouts;
  /** Allows a status of 400 or above. */
  readonly acceptStatus: ((status: number) => boolean) | undefined;
  readonly maxResponseSize: number | undefined;
  readonly parseJson: JsonParser;
  readonly quotesReason: boolean;
  /** Outside the auth stage these are only compared, to tell whether two calls need the same credentials. */
  readonly auth: readonly AuthLayer[];
  /** True for the token request of a built-in provider. */
  readonly isTokenRequest: boolean;
  /** In epoch milliseconds; `Infinity` if there is none. */
  readonly deadline: number;
  readonly onUploadProgress: ((progress: Progress) => void) | undefined;
  readonly onDownloadProgress: ((progress: Progress) => void) | undefined;
  readonly exchangeListeners: readonly ExchangeListening[];
  readonly baseUrl: BaseUrl | undefined;
  /** The URL as the user wrote it, placeholders and all. */
  readonly template: string | undefined;
}

/** A limiter's stage, and a name that tells its queues from those of other limiters. */
export interface LimiterFeature {
  readonly id: string;
  readonly stage: Stage;
}

/** How a request is to be sent, as opposed to what it is. `stages/pipeline.ts` hands each stage its own part. */
export interface Settings extends CallSettings {
  readonly middleware: readonly Middleware[];
  readonly attemptMiddleware: readonly Middleware[];
  readonly retry: RetrySettings | undefined;
  /** `error by status` is fetch's `error`, which refuses a redirect status even without a `Location`. */
  readonly redirects: number | 'manual' | 'error' | 'error by status';
  readonly jar: CookieJar | undefined;
  readonly hedge: Stage | undefined;
  // These stages come with the objects that the user passes in, so a bundle has only the stages that it uses.
  readonly cache: Stage | undefined;
  readonly breaker: Stage | undefined;
  readonly limiter: LimiterFeature | undefined;
  readonly tracer: Tracer | undefined;
  /** The headers that a step would add, and that the user has removed since. */
  readonly removedHeaders: readonly string[];
  /** Every one-shot stream that a step was given, also by a step that was refused. */
  readonly streams: readonly StreamSource[];
}

export function accepts(settings: CallSettings, status: number): boolean {
  return status < 400 || Boolean(settings.acceptStatus?.(status));
}

export function hasMiddleware({ middleware, attemptMiddleware }: Settings): boolean {
  return middleware.length + attemptMiddleware.length > 0;
}
