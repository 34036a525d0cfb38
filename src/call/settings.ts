import type { CacheState } from '../cache/http-cache.js';
import type { StreamSource } from '../request/body/stream-source.js';
import type { Progress } from '../request/body/upload.js';
import type { BaseUrl } from '../request/url.js';
import type { BreakerState } from '../resilience/circuit-breaker.js';
import type { HedgePolicy } from '../resilience/hedge-policy.js';
import type { LimiterState } from '../resilience/limiter/limiter.js';
import type { JsonParser } from '../response/head.js';
import type { TransportSettings } from '../transport/transmit.js';
import type { AuthScheme, CookieJar, Middleware, RetryOptions } from './hooks.js';
import type { Tracer } from './tracer.js';

/** Time limits in milliseconds. `Infinity` turns one off. */
export interface Timeouts {
  /** The whole call: waits, retries, redirects and the body; for a stream, up to the headers. Default: 30,000. */
  readonly total?: number | undefined;
  /** One attempt, measured like `total`. Default: none. */
  readonly attempt?: number | undefined;
  /** Making a connection: look-up, TCP, proxy tunnel and TLS. Default: none. */
  readonly connect?: number | undefined;
  /** Waiting on the server before its headers come. Time spent in the body's source is not counted. Default: none. */
  readonly headers?: number | undefined;
  /** A gap in the response body. Default: 300,000 for a stream, else none. */
  readonly idle?: number | undefined;
}

export const DEFAULT_TOTAL_TIMEOUT = 30_000;
export const DEFAULT_IDLE_TIMEOUT = 300_000;
export const DEFAULT_REDIRECTS = 20;
export const DEFAULT_MAX_BUFFERED = 128 * 1024 * 1024;

/** How a request is to be sent, as opposed to what it is. */
export interface Settings extends TransportSettings {
  readonly signals: readonly AbortSignal[];
  readonly timeouts: Timeouts;
  readonly retry: RetryOptions | undefined;
  readonly redirects: number | 'manual' | 'error';
  /** Allows a status of 400 or above. */
  readonly acceptStatus: ((status: number) => boolean) | undefined;
  readonly maxResponseSize: number | undefined;
  readonly decompresses: boolean;
  /** True for a call of `toFetch()`'s function, which keeps fetch's rules where ours are stricter. */
  readonly isFetchCall: boolean;
  /** Of the headers that other steps make, those that the user has removed since. */
  readonly removedHeaders: readonly string[];
  readonly parseJson: JsonParser;
  readonly middleware: readonly Middleware[];
  readonly auth: AuthScheme | undefined;
  readonly jar: CookieJar | undefined;
  readonly tracer: Tracer | undefined;
  readonly baseUrl: BaseUrl | undefined;
  readonly cache: CacheState | undefined;
  readonly hedge: HedgePolicy | undefined;
  readonly breaker: BreakerState | undefined;
  readonly limiter: LimiterState | undefined;
  readonly onUploadProgress: ((progress: Progress) => void) | undefined;
  readonly onDownloadProgress: ((progress: Progress) => void) | undefined;
  /** Every one-shot stream that a step was given, also by a step that was refused. */
  readonly streams: readonly StreamSource[];
  /** The URL as the user wrote it, placeholders and all. */
  readonly template: string | undefined;
}

export function accepts(settings: Settings, status: number): boolean {
  return status < 400 || Boolean(settings.acceptStatus?.(status));
}
