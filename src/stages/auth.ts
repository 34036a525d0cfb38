import type { Call, Stage } from '../call/call.js';
import type { AuthScheme } from '../call/hooks.js';
import { LazyContext } from '../call/lazy-context.js';
import { getHeader, headerPairs } from '../request/headers.js';
import { canSendAgain, type HttpRequest } from '../request/http-request.js';

function withCredentialNames(signed: HttpRequest, plain: HttpRequest, call: Call): HttpRequest {
  if (!call.settings.cache) return signed;
  const added = headerPairs(signed.headers).filter(
    ([name, value]) => getHeader(plain.headers, name) !== value,
  );
  return { ...signed, credentialNames: added.map(([name]) => name) };
}

/** Lets the scheme add credentials, and answer one 401. */
export const auth: Stage = async (request, call, scope, next) => {
  if (request.isCrossOrigin) return next(request, call, scope);
  scope.throwIfOver();
  const scheme = call.settings.auth as AuthScheme;
  const prepared = call.wrap(request);

  const authorized = await scope.race(scheme.authorize(prepared, new LazyContext(scope)));
  const response = await next(
    withCredentialNames(call.unwrap(authorized, 'authorize()'), request, call),
    call,
    scope,
  );
  if (response.status !== 401 || !scheme.reauthorize) return response;

  response.readAhead();
  // The scheme hears of the 401 even if the body is spent, so that the next call starts out right.
  const renewed = await scope.race(
    scheme.reauthorize(prepared, { rejected: authorized, response, signal: scope.signal }),
  );
  const replay = renewed && call.unwrap(renewed, 'reauthorize()');
  if (!replay || !canSendAgain(replay)) return response;
  await response.discard();
  return next(withCredentialNames(replay, request, call), call, scope);
};
