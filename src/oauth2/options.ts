import type { RequestBuilder } from '../builder/request-builder.js';
import type { CallContext } from '../call/hooks.js';
import type { RequestError } from '../results/errors.js';
import type { PropertiesOf } from '../util/values.js';
import { kindOf } from '../util/values.js';
import { warnOfUnknownOptions, warnOnce } from '../util/warnings.js';
import type { AccessToken } from './token-response.js';

/** The options that both OAuth 2 providers take. */
export interface OAuth2Options<Values = Record<string, string>> {
  /** The token endpoint. */
  readonly tokenUrl: string | URL;
  /** The client's id. */
  readonly clientId: string;
  /** The client's secret. Default: none, as for a public client. */
  readonly clientSecret?: string | undefined;
  /**
   * Gives a signed JWT that stands in for the client's secret (RFC 7523). It is called for each token request that is
   * sent, so each JWT can have its own `jti`. Default: none.
   */
  readonly clientAssertion?: ((context: CallContext) => string | Promise<string>) | undefined;
  /** A saved access token to begin with. Default: none, so the first call fetches one. */
  readonly accessToken?: string | undefined;
  /** When `accessToken` ends, in epoch milliseconds. Default: it is used until the API refuses it. */
  readonly expiresAt?: number | undefined;
  /**
   * Says whether a refusal of the token endpoint ends the provider for good. A refusal is a 4xx other than 408 and 429,
   * or a 2xx with an `error`; `answer` is its body. Default, also for `undefined`: only a dead refresh token is final.
   */
  readonly isFinal?:
    | ((
        error: RequestError,
        answer: Record<string, unknown>,
      ) => boolean | undefined | Promise<boolean | undefined>)
    | undefined;
  /** The scopes to ask for. Default: the server's. */
  readonly scope?: string | readonly string[] | undefined;
  /** More form values for the token request, such as `audience`. Default: none. */
  readonly parameters?: PropertiesOf<Values, string> | undefined;
  /**
   * Whether the client's id and secret are sent as Basic auth, or in the form as some servers require. Default:
   * `basic`.
   */
  readonly credentialsIn?: 'basic' | 'body' | undefined;
  /** A builder for the token request to start from, for example with a pool or TLS settings. Default: a new builder. */
  readonly builder?: RequestBuilder | undefined;
}

const OPTION_NAMES = [
  'tokenUrl',
  'clientId',
  'clientSecret',
  'clientAssertion',
  'accessToken',
  'expiresAt',
  'isFinal',
  'scope',
  'parameters',
  'credentialsIn',
  'builder',
];

export function warnOfOptions<Values>(
  owner: string,
  options: OAuth2Options<Values>,
  more: string[] = [],
): void {
  warnOfUnknownOptions(owner, options, [...OPTION_NAMES, ...more]);
  if (![undefined, 'basic', 'body'].includes(options.credentialsIn))
    warnOnce(`${owner} ignores this "credentialsIn"; it takes 'basic' or 'body'`);
}

/** The token that the options begin with. Earlier releases ignored these options, so a wrong value only warns. */
export function savedTokenIn<Values>({
  accessToken,
  expiresAt,
}: OAuth2Options<Values>): AccessToken | undefined {
  if (!accessToken) return undefined;
  const end = kindOf(expiresAt) === 'Date' ? Number(expiresAt) : (expiresAt ?? Infinity);
  if (typeof accessToken === 'string' && typeof end === 'number' && !Number.isNaN(end))
    return { value: accessToken, askedAt: Date.now(), expiresAt: end };
  warnOnce(
    'an OAuth 2 provider ignores its saved token; "accessToken" takes a string, and "expiresAt" epoch milliseconds',
  );
  return undefined;
}
