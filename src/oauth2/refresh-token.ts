import type { RequestBuilder } from '../builder/request-builder.js';
import type { Place } from '../call/attempt.js';
import { CallScope } from '../call/call-scope.js';
import type { TokenProvider } from '../call/hooks.js';
import { SETTINGS_AND_BUILD } from '../call/run.js';
import { Scope } from '../call/scope.js';
import { InvalidRequestError, IS_FINAL } from '../results/errors.js';
import { steadyNow } from '../runtime/timers.js';
import { makeCall } from '../stages/pipeline.js';
import { check, FUNCTION, isObject, type Rule } from '../util/values.js';
import type { OAuth2Options } from './options.js';
import { savedTokenIn, warnOfOptions } from './options.js';
import { TokenKeeper } from './token-keeper.js';
import { tokenRequest } from './token-request.js';
import { type AccessToken, answerTo, type TokenAnswer } from './token-response.js';
import { type OAuth2Tokens, TokenSaver } from './token-saver.js';

/** Options of `oauth2RefreshToken()`. */
export interface OAuth2RefreshTokenOptions<Values = Record<string, string>> extends OAuth2Options<Values> {
  /** The refresh token to begin with: the last one that `onTokens` saved, or the one from the user's sign-in. */
  readonly refreshToken: string;
  /**
   * Saves the tokens of each grant, as the server may have replaced the refresh token. It is awaited.
   * `answer` is the endpoint's whole answer, with fields such as `id_token` and `scope`.
   */
  readonly onTokens: (tokens: OAuth2Tokens, answer: Record<string, unknown>) => unknown;
}

/** Abandoning a grant can lose the new refresh token, so a grant's timeout is at least this long. */
const MIN_GRANT_TIME = 60_000;
/** With these statuses, the server or a backend behind it may still have used up the refresh token. */
const UNCERTAIN_STATUSES = [500, 502, 504];

/** The standard's code for a refresh token that no longer serves, and those of GitHub and Slack. */
const DEAD_TOKEN = /^(?:invalid_grant|(?:bad|invalid)_refresh_token)$/;

const NOT_BLANK: Rule = [
  (value) => typeof value === 'string' && value.trim() !== '',
  'a string that is not blank',
];

/** One use of a refresh token. The request is sent at most once, and cannot be aborted once it is on the wire. */
class RefreshGrant {
  hasLeft = false;

  send(request: RequestBuilder, signal: AbortSignal): Promise<TokenAnswer> {
    const controller = new AbortController();
    const stop = () => this.hasLeft || controller.abort();
    if (signal.aborted) stop();
    else signal.addEventListener('abort', stop);

    // An idempotency key would allow a resend after a broken connection.
    const [given, build] = request.header('idempotency-key', undefined)[SETTINGS_AND_BUILD]();
    const { total = 0, connect } = given.timeouts;
    // `total` could expire just after a long wait in a queue, whereas `attempt` times that wait separately.
    const timeouts = { total: Infinity, attempt: Math.max(total, MIN_GRANT_TIME), connect };
    const settings = {
      ...given,
      timeouts,
      deadline: Infinity,
      signals: [controller.signal],
      retry: undefined,
      hedge: undefined,
    };
    const onMove = (place: Place) => {
      this.hasLeft ||= place === 'wire';
    };
    return answerTo(
      makeCall(settings, build, 'buffered', { deadline: steadyNow() + timeouts.attempt, onMove }),
    );
  }
}

/**
 * A provider for `bearerAuth()` that acts for a user, by OAuth 2's refresh token grant (RFC 6749 section 6). It
 * follows the server's rotation of the refresh token, so make only one provider for each. Access tokens are kept and
 * renewed as by `oauth2ClientCredentials()`.
 */
export function oauth2RefreshToken<Values = Record<string, string>>(
  options: OAuth2RefreshTokenOptions<Values>,
): TokenProvider {
  warnOfOptions('oauth2RefreshToken()', options, ['refreshToken', 'onTokens']);
  const problems: string[] = [];
  for (const [name, rule] of [
    ['clientId', NOT_BLANK],
    ['refreshToken', NOT_BLANK],
    ['onTokens', FUNCTION],
  ] as const)
    check(`oauth2RefreshToken() option "${name}"`, options[name], rule, problems);
  if (problems.length > 0)
    return () => Promise.reject(new InvalidRequestError({ method: '', url: '' }, problems));

  const own = { ...options };
  const saver = new TokenSaver(options.onTokens);
  let refreshToken = options.refreshToken.trim();

  const take = async (answer: TokenAnswer) => {
    const { response, fields } = answer;
    const isRotated = response.status < 400 && NOT_BLANK[0](fields.refresh_token);
    if (isRotated) refreshToken = fields.refresh_token as string;
    let token: AccessToken | undefined;
    try {
      token = answer.token();
      keeper.keep(token);
    } finally {
      const expiresAt = token?.expiresAt === Infinity ? undefined : token?.expiresAt;
      const tokens = { accessToken: token?.value ?? '', refreshToken, expiresAt };
      if (token || isRotated) await saver.save([tokens, fields], response.head().request.secrets);
    }
  };

  const refresh = async (signal: AbortSignal, scope: CallScope) => {
    const grant = new RefreshGrant();
    let answer: TokenAnswer | undefined;
    try {
      const given = await grant.send(tokenRequest(own, refreshToken), signal);
      answer = given;
      // `onTokens` runs as a hook so that it may use a closing pool, and in a new scope so that nothing cancels it.
      await scope.runHook(new Scope(), () => take(given));
    } catch (error) {
      const status = answer?.response.status ?? 0;
      const isDead = DEAD_TOKEN.test(String(answer?.fields.error)) && status < 500;
      const mayBeUsed = grant.hasLeft && (status < 400 || UNCERTAIN_STATUSES.includes(status));
      if (!(await answer?.markIfFinal(error, own.isFinal, isDead)) && mayBeUsed && isObject(error))
        Reflect.defineProperty(error, IS_FINAL, { value: 'this call' });
      throw error;
    }
  };

  // The scope makes the pool's `close()` wait until the new token is saved.
  const pool = own.builder?.[SETTINGS_AND_BUILD]()[0].pool;
  const keeper: TokenKeeper = new TokenKeeper(tokenRequest(own, refreshToken), savedTokenIn(own), (signal) =>
    new CallScope({ pool }).hold((scope) => refresh(signal, scope)),
  );

  const checked = (token: string) => {
    saver.throwIfFailed();
    return token;
  };
  return (context) => {
    const token = keeper.provide(context);
    return typeof token === 'string' ? checked(token) : token.then(checked);
  };
}
