import type { Stage } from '../call/call.js';
import type { CookieJar } from '../call/hooks.js';
import { applyChanges } from '../request/changes.js';
import { getHeader } from '../request/headers.js';
import { type ArrivedHead, urlOf } from '../request/http-request.js';
import { rawHeaderLines } from '../response/raw-headers.js';
import { ignore } from '../values.js';

/** Reads the jar before each request on the wire, and writes it after. */
export const cookies: Stage = async (request, call, scope, next) => {
  const jar = call.settings.jar as CookieJar;
  const url = urlOf(request);
  const stored =
    !call.settings.removedHeaders.includes('cookie') && (await scope.race(jar.getCookieString(url)));
  const own = getHeader(request.headers, 'cookie');
  const sent = stored
    ? applyChanges(request, { headers: { cookie: own ? [own, stored] : stored } })
    : request;

  const lines: string[] = [];
  // A cache may ask twice.
  const onResponseHead = ({ rawHeaders }: ArrivedHead) => {
    lines.push(...rawHeaderLines(rawHeaders, 'set-cookie'));
  };
  const store = async () => {
    for (const line of lines.splice(0)) await jar.setCookie(line, url, { ignoreError: true });
  };
  try {
    const response = await next({ ...sent, onResponseHead }, call, scope);
    if (lines.length > 0) await scope.race(store());
    return response;
  } catch (error) {
    // The headers count even if the body failed. The attempt may be over by now, while the call goes on.
    if (lines.length > 0) await Promise.resolve(call.scope.race(store())).catch(ignore);
    throw error;
  }
};
