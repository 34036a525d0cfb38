// Reads a token endpoint's response. Any part could be the token, so errors quote only the error fields.

import { subjectOf } from '../request/secrets/secrets.js';
import type { InMemoryResponse } from '../response/response.js';
import { problemOf, statusError } from '../response/status/status-error.js';
import { DecodeError, IS_FINAL, isRequestError, oneLine, ValidationError } from '../results/errors.js';
import type { BufferedResponse } from '../results/responses.js';
import { steadyNow } from '../runtime/timers.js';
import { isRecord, messageOf } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';
import type { OAuth2Options } from './options.js';
import { within } from './within.js';

/** These token types need proof of possession (RFC 9449, RFC 9200), or are not access tokens (RFC 8693). */
const NOT_BEARER = /^(?:dpop|pop|mac|n_a)$/i;

const MAX_VERDICT_TIME = 5000;

/** An access token. Its times are on the clock of `Date.now()`, which runs on while the machine sleeps. */
export interface AccessToken {
  readonly value: string;
  readonly askedAt: number;
  /** The expiry is `Infinity` if the server gave no lifetime. */
  readonly expiresAt: number;
}

/** A token endpoint's response of any status (RFC 6749 sections 5.1 and 5.2). */
export class TokenAnswer {
  readonly fields: Record<string, unknown>;

  constructor(
    readonly response: InMemoryResponse,
    private readonly body: unknown,
    private readonly askedAt: number,
  ) {
    this.fields = isRecord(body) ? body : {};
    // The tokens are registered as secrets, so that an error description which repeats a token is masked.
    const tokens = [this.fields.access_token, this.fields.refresh_token, this.fields.id_token].filter(
      (text) => typeof text === 'string',
    );
    response
      .head()
      .request.secrets.note({ path: '', headers: tokens.flatMap((text) => ['authorization', text]) });
  }

  /** True if the endpoint has said no, as opposed to having failed or being busy. */
  get isRefusal(): boolean {
    const { status } = this.response;
    return status < 400
      ? Boolean(this.fields.error) && !this.fields.access_token
      : status < 500 && status !== 408 && status !== 429;
  }

  /** Marks the error of a refusal that ends the provider, by the user's `isFinal` or else by `byDefault`. */
  async markIfFinal(error: unknown, isFinal: OAuth2Options['isFinal'], byDefault = false): Promise<boolean> {
    if (!isRequestError(error)) return false;
    const ask = async () => (this.isRefusal ? isFinal?.(error, { ...this.fields }) : undefined);
    const verdict = await within(MAX_VERDICT_TIME, 'isFinal', ask).catch((failure) =>
      warnOnce(
        `an OAuth 2 provider's isFinal failed: ${this.response.head().request.secrets.quote(messageOf(failure), 200)}`,
      ),
    );
    return Boolean(verdict ?? byDefault) && Reflect.defineProperty(error, IS_FINAL, { value: 'any call' });
  }

  /** Throws if the answer holds no token that can be used. */
  token(): AccessToken {
    const { response, fields, askedAt } = this;
    const { request, log, quotesReason } = response.head();
    const reasons = [problemOf(response)?.title, fields.error, fields.error_description].filter(
      (text): text is string => quotesReason && typeof text === 'string',
    );
    const told = (what: string) => request.secrets.quote([what, ...reasons].join(': '), 300);
    const invalid = (name: string, message: string) =>
      log.stamp(
        new ValidationError(subjectOf(request), told(`the token answer's ${name} is ${message}`), [
          { path: [name], message },
        ]),
      );

    if (response.status >= 400) throw log.stamp(statusError(response, reasons));
    if (this.body === null) {
      const why = `the content type is ${request.secrets.quote(response.header('content-type') ?? 'missing', 100)}`;
      throw log.stamp(new DecodeError(subjectOf(request), 'the token answer', 'JSON', why));
    }
    const value = fields.access_token;
    // GitHub and Slack refuse with a 200.
    const reason = reasons.length > 0 && { reason: oneLine(request.secrets.quote(reasons.join(': '), 299)) };
    if (typeof value !== 'string' || value === '')
      throw Object.assign(invalid('access_token', 'missing'), reason);
    if (NOT_BEARER.test(String(fields.token_type))) throw invalid('token_type', 'not Bearer');
    // Some servers send `expires_in` as a string, and some send 0 for a token that is valid until it is refused.
    const lifetime = Number(fields.expires_in) * 1000;
    return { value, askedAt, expiresAt: lifetime > 0 ? askedAt + lifetime : Infinity };
  }
}

/** Some endpoints answer with a form, under various content types. Gives `null` for any other text. */
function formIn(response: InMemoryResponse): Record<string, string> | null {
  const text = response.start(Infinity).toString().trim();
  if (!/^\w+=/.test(text) || response.truncated) return null;
  const form = new URLSearchParams(text);
  return ['access_token', 'refresh_token', 'error'].some((name) => form.has(name))
    ? Object.fromEntries(form)
    : null;
}

/** Waits for a token request, and throws only if there is no answer. */
export async function answerTo(sending: Promise<BufferedResponse>): Promise<TokenAnswer> {
  const [wall, steady] = [Date.now(), steadyNow()];
  const response = (await sending.catch((error: unknown) => {
    if (isRequestError(error) && error.code === 'HTTP_STATUS') return error.response;
    throw error;
  })) as InMemoryResponse;
  // A token's lifetime cannot have begun before its request left the limiter's and the pool's queues.
  const { connectedAt = steady } = response.head();
  const askedAt = Math.min(wall + Math.floor(connectedAt - steady), Date.now());
  return new TokenAnswer(response, await response.json().catch(() => formIn(response)), askedAt);
}
