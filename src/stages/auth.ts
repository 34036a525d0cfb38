import { BearerScheme } from '../auth/bearer.js';
import { DigestScheme } from '../auth/digest.js';
import type { Attempt, Stage } from '../call/attempt.js';
import type { AuthScheme } from '../call/hooks.js';
import { LazyContext } from '../call/lazy-context.js';
import { canSendAgain, changedHeaders, type HttpRequest } from '../request/http-request.js';
import type { ReceivedResponse } from '../response/response.js';

/** The names of the parts in which a copy of a request differs from it. */
function changes(original: HttpRequest, copy: HttpRequest): string[] {
  const parts = (['path', 'body'] as const).filter((part) => original[part] !== copy[part]);
  return [...changedHeaders(original, copy), ...parts.map((part) => `:${part}`)];
}

/** `authorize()` may know nothing of the 401 that `reauthorize()` answered, and then cannot renew the replay. */
function canReplace(replay: HttpRequest, fresh: HttpRequest, rejected: HttpRequest): boolean {
  const renewed = changes(rejected, fresh);
  return changes(rejected, replay).every((name) => renewed.includes(name) && name !== ':body');
}

/** Lets the scheme add credentials, and answer one 401. */
export function auth(scheme: AuthScheme): Stage {
  return async (anonymous, attempt, next) => {
    if (anonymous.isCrossOrigin) return next(anonymous, attempt);
    const { call, scope } = attempt;
    const prepared = call.wrap(anonymous);
    const authorize = (asking: Attempt) =>
      call.scope.runHook(asking.scope, () => scheme.authorize(prepared, new LazyContext(asking.scope)));

    /** What went out last, which is what a 401 is about. */
    let sent = call.unwrap(await authorize(attempt), 'authorize()');
    const send = (request: HttpRequest, isRenewedBy: (fresh: HttpRequest) => boolean) => {
      const renew = async (waiting: Attempt) => {
        // A Digest answer does not age, and a server may refuse a gap in its count.
        if (scheme instanceof DigestScheme) return request;
        const fresh = call.unwrap(await authorize(waiting), 'authorize()');
        sent = isRenewedBy(fresh) ? fresh : request;
        return sent;
      };
      sent = request;
      return next(request, attempt.with({ credentials: { anonymous, age: { count: 0 }, renew } }));
    };
    const final = (answer: ReceivedResponse) => {
      if (scheme instanceof BearerScheme && answer.status < 400 && answer.cacheStatus !== 'hit')
        scheme.noteAccepted(sent);
      return answer;
    };
    const response = await send(sent, () => true);
    if (response.status !== 401 || !scheme.reauthorize) return final(response);

    response.readAhead();
    const rejected = sent;
    // The scheme hears of the 401 even if the body is spent, so that the next call starts out right.
    const challenge = { rejected: call.wrap(rejected), response, signal: scope.signal };
    const answer = await call.scope.runHook(scope, () => scheme.reauthorize?.(prepared, challenge));
    const replay = answer && call.unwrap(answer, 'reauthorize()');
    if (!replay || !canSendAgain(replay)) return response;
    await response.discard();
    const second = await send(replay, (fresh) => canReplace(replay, fresh, rejected));
    if (second.status !== 401 || changes(replay, sent).length === 0 || !canSendAgain(replay))
      return final(second);
    // The renewal may have lost the answer to the challenge, so that answer still gets its try.
    await second.discard();
    return final(await send(replay, () => false));
  };
}
