import type { Stage } from '../call/attempt.js';
import type { CookieJar } from '../call/hooks.js';
import { applyChanges } from '../request/changes.js';
import { getHeader } from '../request/headers.js';
import { type HttpRequest, urlOf } from '../request/http-request.js';
import type { ResponseHead } from '../response/head/head.js';
import { rawHeaderLines } from '../response/head/raw-headers.js';
import { ignore } from '../util/values.js';

/** A queued request can be admitted while an earlier response's cookies are still being written to the jar. */
const latestWrites = new WeakMap<CookieJar, Promise<void>>();

/** Reads the jar before each request on the wire, and writes to it as soon as the response's head arrives. */
export function cookies(jar: CookieJar, sendsCookies: boolean): Stage {
  const withCookies = async (request: HttpRequest) => {
    const stored = sendsCookies && (await jar.getCookieString(urlOf(request)));
    const own = getHeader(request.headers, 'cookie');
    return stored ? applyChanges(request, { headers: { cookie: own ? [own, stored] : stored } }) : request;
  };
  const withLatestCookies = async (request: HttpRequest) => {
    await latestWrites.get(jar);
    return withCookies(request);
  };

  return async (request, attempt, next) => {
    let writing: Promise<void> | undefined;
    const write = async (lines: string[], earlier: Promise<void> | undefined) => {
      if (earlier) await earlier;
      for (const line of lines) await jar.setCookie(line, urlOf(request), { ignoreError: true });
    };
    const onHead = ({ rawHeaders }: ResponseHead) => {
      const lines = rawHeaderLines(rawHeaders, 'set-cookie');
      if (lines.length === 0) return;
      writing = write(lines, writing);
      latestWrites.set(jar, writing.catch(ignore));
    };
    const sent = await attempt.scope.race(withCookies(request));
    const ownCredentials = { anonymous: request, age: { count: 0 }, renew: () => withLatestCookies(request) };
    const credentials = attempt.credentialsWith(withLatestCookies) ?? ownCredentials;
    try {
      const response = await next(sent, attempt.with({ credentials, onHead }));
      await attempt.scope.race(writing);
      return response;
    } catch (error) {
      // Cookies are saved even if the body failed. The call's scope is used, because the attempt may have ended.
      await attempt.call.scope.race(writing)?.catch(ignore);
      throw error;
    }
  };
}
