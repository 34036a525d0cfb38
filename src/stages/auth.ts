import type { Stage } from '../call/call.js';
import type { AuthScheme } from '../call/hooks.js';
import { LazyContext } from '../call/lazy-context.js';
import { canSendAgain } from '../request/http-request.js';

/** Lets the scheme add credentials, and answer one 401. */
export const auth: Stage = async (request, call, scope, next) => {
  if (request.isCrossOrigin) return next(request, call, scope);
  scope.throwIfOver();
  const scheme = call.settings.auth as AuthScheme;
  const prepared = call.wrap(request);

  const authorized = await scope.race(scheme.authorize(prepared, new LazyContext(scope)));
  const response = await next(call.unwrap(authorized, 'authorize()'), call, scope);
  if (response.status !== 401 || !scheme.reauthorize) return response;

  response.readAhead();
  // The scheme hears of the 401 even if the body is spent, so that the next call starts out right.
  const renewed = await scope.race(
    scheme.reauthorize(prepared, { rejected: authorized, response, signal: scope.signal }),
  );
  const replay = renewed && call.unwrap(renewed, 'reauthorize()');
  if (!replay || !canSendAgain(replay)) return response;
  await response.discard();
  return next(replay, call, scope);
};
