import type { Attempt, Stage } from '../call/attempt.js';
import { LazyContext } from '../call/lazy-context.js';
import type { AuthLayer } from '../call/settings.js';
import { whileAuthorizing } from '../call/token-calls.js';
import { getHeader } from '../request/headers.js';
import type { HttpRequest } from '../request/http-request.js';
import { canSendAgain, changedHeaders, withHeader } from '../request/http-request.js';
import type { ReceivedResponse } from '../response/response.js';

/** The request after each auth scheme, in order. The last step is the request to send. */
type Steps = readonly HttpRequest[];

const lastOf = (steps: Steps) => steps[steps.length - 1] as HttpRequest;

/** The names of the parts in which a copy of a request differs from the original. */
function changes(original: HttpRequest, copy: HttpRequest): string[] {
  const parts = (['path', 'body'] as const).filter((part) => original[part] !== copy[part]);
  return [...changedHeaders(original, copy), ...parts.map((part) => `:${part}`)];
}

/** A renewal may replace a 401's replay only if `authorize()` changes every part that `reauthorize()` changed. */
function canReplace(replay: HttpRequest, fresh: HttpRequest, rejected: HttpRequest): boolean {
  const renewed = changes(rejected, fresh);
  return changes(rejected, replay).every((name) => renewed.includes(name) && name !== ':body');
}

function runScheme<Value>(
  { call, scope }: Attempt,
  method: () => Value | Promise<Value>,
): Value | Promise<Value> {
  return whileAuthorizing(() => call.scope.runHook(scope, method));
}

function authorize({ scheme }: AuthLayer, request: HttpRequest, attempt: Attempt): unknown {
  return runScheme(attempt, () =>
    scheme.authorize(attempt.call.wrap(request), new LazyContext(attempt.scope)),
  );
}

/** Runs the schemes in order. For a renewal, `earlier` holds the steps of the previous authorization. */
async function authorizeAll(
  layers: readonly AuthLayer[],
  anonymous: HttpRequest,
  attempt: Attempt,
  earlier?: Steps,
): Promise<Steps> {
  const steps: HttpRequest[] = [];
  let request = anonymous;
  for (const layer of layers) {
    const kept = layer.keepsAnswer && earlier?.[steps.length];
    request =
      kept && layer.header
        ? withHeader(request, layer.header, getHeader(kept.headers, layer.header))
        : attempt.call.unwrap(await authorize(layer, request, attempt), 'authorize()');
    steps.push(request);
  }
  return steps;
}

/**
 * Shows a 401 to every scheme, because nothing says whose credentials were refused. Once a scheme has answered, the
 * schemes after it authorize the new request. Gives `undefined` if no scheme answers.
 */
async function reauthorizeAll(
  layers: readonly AuthLayer[],
  anonymous: HttpRequest,
  rejected: Steps,
  response: ReceivedResponse,
  attempt: Attempt,
): Promise<Steps | undefined> {
  const { call, scope } = attempt;
  const steps: HttpRequest[] = [];
  let isAnswered = false;
  for (const layer of layers) {
    const [request, own] = [steps.at(-1) ?? anonymous, rejected[steps.length] as HttpRequest];
    response.readAhead();
    const challenge = { rejected: call.wrap(own), response, signal: scope.signal };
    const answer = await runScheme(attempt, () => layer.scheme.reauthorize?.(call.wrap(request), challenge));
    if (answer) steps.push(call.unwrap(answer, 'reauthorize()'));
    else steps.push(isAnswered ? call.unwrap(await authorize(layer, request, attempt), 'authorize()') : own);
    isAnswered ||= Boolean(answer);
  }
  return isAnswered ? steps : undefined;
}

/** Lets the schemes add credentials, and answer one 401. */
export function auth(layers: readonly AuthLayer[]): Stage {
  return async (anonymous, attempt, next) => {
    if (anonymous.isCrossOrigin) return next(anonymous, attempt);

    /** The steps of the request that was sent last, to which a 401 refers. */
    let sent = await authorizeAll(layers, anonymous, attempt);
    const send = (steps: Steps, isRenewedBy: (fresh: HttpRequest) => boolean) => {
      const renew = async (waiting: Attempt) => {
        const fresh = await authorizeAll(layers, anonymous, waiting, steps);
        sent = isRenewedBy(lastOf(fresh)) ? fresh : steps;
        return lastOf(sent);
      };
      sent = steps;
      return next(lastOf(steps), attempt.with({ credentials: { anonymous, age: { count: 0 }, renew } }));
    };
    const final = (answer: ReceivedResponse) => {
      if (answer.status !== 401 && answer.cacheStatus !== 'hit')
        for (const [index, { onAccepted }] of layers.entries()) onAccepted?.(sent[index] as HttpRequest);
      return answer;
    };
    const response = await send(sent, () => true);
    if (response.status !== 401 || !layers.some(({ scheme }) => scheme.reauthorize)) return final(response);

    const rejected = lastOf(sent);
    // The schemes see the 401 even if the body cannot be replayed, so that the next call has valid credentials.
    const answered = await reauthorizeAll(layers, anonymous, sent, response, attempt);
    if (!answered || !canSendAgain(lastOf(answered))) return response;
    const replay = lastOf(answered);
    await response.discard();
    const second = await send(answered, (fresh) => canReplace(replay, fresh, rejected));
    if (second.status !== 401 || changes(replay, lastOf(sent)).length === 0 || !canSendAgain(replay))
      return final(second);
    // A renewal replaced the replay and may have lost the answer to the challenge, so the original replay is sent.
    await second.discard();
    return final(await send(answered, () => false));
  };
}
