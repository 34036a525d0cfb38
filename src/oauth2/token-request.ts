import { type Recorder, TAKE_STEP } from '../builder/draft.js';
import { resolveHeaders } from '../builder/header-edits.js';
import { RequestBuilder } from '../builder/request-builder.js';
import type { AuthScheme, Middleware } from '../call/hooks.js';
import { FORM_TYPE } from '../request/body/body.js';
import { getHeader } from '../request/headers.js';
import { mediaTypeOf } from '../request/media-type.js';
import { UNWRAP } from '../request/prepared-request.js';
import { encodeComponent } from '../request/query.js';
import { InvalidRequestError } from '../results/errors.js';
import { check, FUNCTION, TEXT } from '../util/values.js';
import type { OAuth2Options } from './options.js';

const JWT_BEARER = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

/** The builder's content type is meant for the API, unless middleware has turned the form into that type. */
const labelAsForm: Middleware = (request, next) =>
  next(request[UNWRAP]().body?.type === FORM_TYPE ? request.withHeader('content-type', FORM_TYPE) : request);

const asTokenRequest: Recorder = (draft) => {
  const { list, decidesContentType } = resolveHeaders(draft.headers, []);
  if (decidesContentType && mediaTypeOf(getHeader(list, 'content-type')).essence !== FORM_TYPE)
    draft.attemptMiddleware = [...draft.attemptMiddleware, labelAsForm];
  draft.isTokenRequest = true;
  // Errors are mapped by the call that needed the token, not by the token request.
  draft.errorMappers = [];
};

/** Adds the assertion as each request leaves, because a server refuses a JWT that it has seen before. */
function assertionScheme(assert: NonNullable<OAuth2Options['clientAssertion']>): AuthScheme {
  return {
    async authorize(request, context) {
      const problems: string[] = [];
      const jwt = await assert(context);
      if (!check('the result of clientAssertion()', jwt, TEXT, problems))
        throw new InvalidRequestError(request.toJSON(), problems);
      const { body } = request[UNWRAP]();
      return request.with({
        body: `${(body?.uncompressed ?? body)?.bytes}&client_assertion=${encodeComponent(jwt.trim())}`,
      });
    },
  };
}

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
  const { clientAssertion } = options;
  if (clientAssertion !== undefined) {
    const withAssertion: Recorder = (draft, problems) => {
      check('the option "clientAssertion"', clientAssertion, FUNCTION, problems);
      if (secret !== undefined)
        problems.push('a client has either a clientSecret or a clientAssertion; remove one');
      draft.secretNames = [...draft.secretNames, 'client_assertion'];
    };
    const fields = { ...form, client_id: id, client_assertion_type: JWT_BEARER };
    return request[TAKE_STEP](withAssertion).auth(assertionScheme(clientAssertion)).form(fields);
  }
  if (isRefresh && secret === undefined) return request.auth(undefined).form({ ...form, client_id: id });
  // A value that is not a string, such as an unset variable, is passed on for basicAuth() to refuse.
  if (typeof id !== 'string' || typeof secret !== 'string')
    return request.basicAuth(id as string, secret as string);
  if (credentialsIn === 'body')
    return request.auth(undefined).form({ ...form, client_id: id, client_secret: secret });
  // RFC 6749 section 2.3.1: the id and the secret are form-encoded before they go into Basic auth.
  return request.basicAuth(encodeComponent(id), encodeComponent(secret)).form(form);
}
