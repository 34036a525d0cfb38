import { SharedTask } from '../auth/shared-task.js';
import type { RequestBuilder } from '../builder/request-builder.js';
import { CallScope } from '../call/call-scope.js';
import { callerOf } from '../call/caller.js';
import type { TokenProvider } from '../call/hooks.js';
import { SETTINGS_AND_BUILD } from '../call/run.js';
import { statedDelay } from '../response/head/rate-limit.js';
import type { InMemoryResponse } from '../response/response.js';
import { IS_FINAL, isRequestError } from '../results/errors.js';
import { steadyNow } from '../runtime/timers.js';
import { ignore, isObject } from '../util/values.js';
import type { AccessToken } from './token-response.js';

const MAX_EXPIRY_MARGIN = 30_000;
const MIN_RENEWAL_INTERVAL = 1000;
const MAX_OPTIONAL_WAIT = 1000;
const FIRST_BACKOFF = 100;
const MAX_BACKOFF = 5000;
const MAX_STATED_BACKOFF = 3_600_000;

/** The rejection of a renewal that was aborted before it had a result. No call is left to see this value. */
const STOPPED = Symbol('stopped');

/** The latest of a run of consecutive failures. */
interface Failure {
  /** The error is `undefined` if the token request was aborted because all waiting calls timed out. */
  readonly error: unknown;
  readonly count: number;
  /** When the request failed, on the clock of `steadyNow()`. */
  readonly at: number;
  /** When the endpoint may be asked again, on the clock of `steadyNow()`. */
  readonly retryAt: number;
}

const finalityOf = (error: unknown) => (isObject(error) ? error[IS_FINAL] : undefined);

/** The milliseconds that a call may spend on an optional wait, such as for a backoff or an early renewal. */
function optionalWaitOf(signal: AbortSignal): number {
  const { timeLeft = Infinity } = callerOf(signal);
  return Math.min(Math.max(timeLeft / 4, 0), MAX_OPTIONAL_WAIT);
}

function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, milliseconds);
    signal.addEventListener('abort', end);
  });
}

/** Holds a provider's access token, and decides when to renew it. Token requests are single-flight. */
export class TokenKeeper {
  #token: AccessToken | undefined;
  #renewAt = 0;
  /** True while the token is being replaced because a server has refused it. */
  #isRefused = false;
  #renewal: SharedTask<void> | undefined;
  #failure: Failure | undefined;

  /** `grant` sends a request like `request`, and passes its token to `keep()`. */
  constructor(
    private readonly request: RequestBuilder,
    saved: AccessToken | undefined,
    private readonly grant: (signal: AbortSignal) => Promise<void>,
  ) {
    if (saved) this.keep(saved);
  }

  keep(token: AccessToken): void {
    const { askedAt, expiresAt } = token;
    this.#token = token;
    this.#renewAt = expiresAt - Math.min((expiresAt - askedAt) / 10, MAX_EXPIRY_MARGIN);
    this.#isRefused = false;
    this.#failure = undefined;
  }

  provide(context: Parameters<TokenProvider>[0]): string | Promise<string> {
    const token = this.#token;
    const now = Date.now();
    if (!token || now >= token.expiresAt) return this.#newToken(context.signal);
    if (context.refresh) {
      const { refusedToken } = callerOf(context.signal);
      if (refusedToken !== undefined && refusedToken !== token.value.trim()) return token.value;
      this.#isRefused = true;
      return this.#newToken(context.signal);
    }
    const isRenewing = this.#renewal?.isSettled === false;
    if (isRenewing) return this.#isRefused ? this.#newTokenIfQuick(context.signal) : token.value;
    return now < this.#renewAt || this.#backoff > 0 ? token.value : this.#renewEarly(token, context.signal);
  }

  get #backoff(): number {
    return this.#failure ? this.#failure.retryAt - steadyNow() : 0;
  }

  get #value(): string {
    return (this.#token as AccessToken).value;
  }

  async #newToken(signal: AbortSignal): Promise<string> {
    const { startedAt = Infinity } = callerOf(signal);
    const { error, at = 0 } = this.#failure ?? {};
    // A call that began before a final failure may have timed out without seeing it, so its retry gets the error.
    if (error && (this.#backoff > optionalWaitOf(signal) || (finalityOf(error) && startedAt < at)))
      throw error;
    await this.#join(signal);
    // A slow `onTokens` can outlast the token that it saves.
    if (Date.now() >= (this.#token as AccessToken).expiresAt) await this.#join(signal);
    return this.#value;
  }

  /** Waits briefly for a renewal, and then falls back on the current token if that has not expired. */
  async #newTokenIfQuick(signal: AbortSignal): Promise<string> {
    const waiting = new AbortController();
    sleep(optionalWaitOf(signal), waiting.signal).then(() => waiting.abort());
    await this.#join(AbortSignal.any([signal, waiting.signal])).catch(ignore);
    waiting.abort();
    return Date.now() < (this.#token as AccessToken).expiresAt ? this.#value : this.#newToken(signal);
  }

  #renewEarly(token: AccessToken, signal: AbortSignal): string | Promise<string> {
    this.#renewAt = Date.now() + Math.max((token.expiresAt - Date.now()) / 3, MIN_RENEWAL_INTERVAL);
    const pool = callerOf(signal).pool ?? this.request[SETTINGS_AND_BUILD]()[0].pool;
    // A renewal may continue in the background only with a pool, whose `close()` gives the renewal an owner.
    if (!pool) return this.#newTokenIfQuick(signal);
    new CallScope({ pool }).hold((scope) => this.#join(scope.signal)).catch(ignore);
    return token.value;
  }

  #join(signal: AbortSignal): Promise<void> {
    const running = this.#renewal?.isSettled ? undefined : this.#renewal;
    if (running && !running.wasAbandoned) return running.join(signal);
    this.#renewal = new SharedTask(async (own) => {
      // An abandoned renewal may be too far along to abort, in which case its outcome is used.
      if (!running) return this.#renew(own);
      await running.result.catch((error) => (error === STOPPED ? this.#renew(own) : Promise.reject(error)));
    });
    return this.#renewal.join(signal);
  }

  async #renew(signal: AbortSignal): Promise<void> {
    if (this.#backoff > 0 && !signal.aborted) await sleep(this.#backoff, signal);
    const mayBegin = !signal.aborted;
    try {
      await this.grant(signal);
    } catch (error) {
      const wasStopped = signal.aborted && isRequestError(error) && error.code === 'ABORTED';
      if (!wasStopped) this.#noteFailure(error);
      else if (mayBegin && signal.reason?.phase === 'total') this.#noteFailure(undefined);
      throw wasStopped ? STOPPED : error;
    } finally {
      this.#isRefused = false;
    }
  }

  #noteFailure(error: unknown): void {
    if (finalityOf(error)) this.#renewAt = Infinity;
    let stated: number | undefined;
    if (isRequestError(error)) {
      Object.assign(error, { isTokenFailure: true });
      if (error.code === 'INVALID_REQUEST') return;
      if (error.code === 'HTTP_STATUS') stated = statedDelay((error.response as InMemoryResponse).head());
    }
    const count = (this.#failure?.count ?? 0) + 1;
    const own = Math.min(FIRST_BACKOFF * 2 ** (count - 1), MAX_BACKOFF) * (1 - Math.random() / 4);
    const backoff = Math.max(own, Math.min(stated ?? 0, MAX_STATED_BACKOFF));
    const retryAt = finalityOf(error) === 'any call' ? Infinity : steadyNow() + backoff;
    this.#failure = { error, count, at: steadyNow(), retryAt };
  }
}
