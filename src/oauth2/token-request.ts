import { type Recorder, TAKE_STEP } from '../builder/draft.js';
import { RequestBuilder } from '../builder/request-builder.js';
import { encodeComponent } from '../request/query.js';
import type { PropertiesOf } from '../util/values.js';
import { warnOfUnknownOptions, warnOnce } from '../util/warnings.js';

/** The options that both OAuth 2 providers take. */
export interface OAuth2Options<Values = Record<string, string>> {
  /** The token endpoint. */
  readonly tokenUrl: string | URL;
  /** The client's id. */
  readonly clientId: string;
  /** The client's secret. Default: none, as for a public client. */
  readonly clientSecret?: string | undefined;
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

const asTokenRequest: Recorder = (draft) => {
  draft.isTokenRequest = true;
  // Errors are mapped by the call that needed the token, not by the token request.
  draft.errorMappers = [];
};

/** The request for a token: by the refresh token if there is one, and else by the client's credentials. */
export function tokenRequest<Values>(options: OAuth2Options<Values>, refreshToken?: string): RequestBuilder {
  const { tokenUrl, scope, parameters, credentialsIn, builder = new RequestBuilder() } = options;
  const isRefresh = refreshToken !== undefined;
  const request = builder
    .post(tokenUrl as string)
    .accept('application/json')
    .redirects('error')
    [TAKE_STEP](asTokenRequest);
  const form = {
    grant_type: isRefresh ? 'refresh_token' : 'client_credentials',
    scope: [scope ?? []].flat().join(' ') || undefined,
    ...parameters,
    ...(isRefresh && { refresh_token: refreshToken }),
  };
  const [id, secret] = [options.clientId, options.clientSecret].map(
    (value) => value?.trim?.().toWellFormed() ?? value,
  );
  if (isRefresh && secret === undefined) return request.auth(undefined).form({ ...form, client_id: id });
  // A value that is not a string, such as an unset variable, is passed on for basicAuth() to refuse.
  if (typeof id !== 'string' || typeof secret !== 'string')
    return request.basicAuth(id as string, secret as string);
  if (credentialsIn === 'body')
    return request.auth(undefined).form({ ...form, client_id: id, client_secret: secret });
  // RFC 6749 section 2.3.1: the id and the secret are form-encoded before they go into Basic auth.
  return request.basicAuth(encodeComponent(id), encodeComponent(secret)).form(form);
}
