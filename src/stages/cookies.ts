import type { Stage } from '../call/call.js';
import type { CookieJar } from '../call/hooks.js';
import { applyChanges } from '../request/changes.js';
import { getHeader } from '../request/headers.js';
import { urlOf } from '../request/http-request.js';
import { rawHeaderLines } from '../response/raw-headers.js';

/** Reads the jar before each request on the wire, and writes it after. */
export const cookies: Stage = async (request, call, scope, next) => {
  const jar = call.settings.jar as CookieJar;
  const url = urlOf(request);
  const stored = await scope.race(jar.getCookieString(url));
  const own = getHeader(request.headers, 'cookie');
  const sent = stored
    ? applyChanges(request, { headers: { cookie: own ? [own, stored] : stored } })
    : request;

  const response = await next(sent, call, scope);
  for (const line of rawHeaderLines(response.head().rawHeaders, 'set-cookie')) {
    await scope.race(jar.setCookie(line, url, { ignoreError: true }));
  }
  return response;
};
