import { AsyncResource } from 'node:async_hooks';
import type { Call, Next } from '../call/call.js';
import type { Scope } from '../call/scope.js';
import { InvalidRequestError } from '../errors.js';
import { type ConnectionFailure, Exchange } from '../exchange/exchange.js';
import { sendTraced } from '../exchange/traced.js';
import { SPENT_STREAM } from '../request/body/stream-source.js';
import { canSendAgain, type HttpRequest, isIdempotent } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { ReceivedResponse } from '../response/response.js';
import { codeOf, wasDropped } from '../transport/failures.js';

const MAX_REFUSALS = 3;

/** Sends a request, and sends it again where a connection failed it rather than the server. */
function send(original: HttpRequest, call: Call, scope: Scope): Promise<ReceivedResponse> {
  let request = original;
  let wasStale = false;
  let refusals = 0;
  // A connection reports its failure in the context of the call that opened it.
  const context = new AsyncResource('reqwright');

  const isFaultOfConnection = ({ cause, wasReused, wasSent }: ConnectionFailure): boolean => {
    // The server says that it did not process the request. After a GOAWAY it did serve others, so this ends.
    if (codeOf(cause) === 'HTTP2_GOAWAY') return true;
    if (codeOf(cause) === 'HTTP2_REFUSED_STREAM') return ++refusals <= MAX_REFUSALS;
    if (codeOf(cause) === 'HTTP2_HTTP_1_1_REQUIRED') {
      request = { ...request, needsHttp1: true };
      return true;
    }
    // The server closed a kept-alive connection just as it was used again (RFC 9112 section 9.3.1).
    if (wasStale || !wasReused || !wasDropped(cause)) return false;
    wasStale = !wasSent || isIdempotent(request);
    return wasStale;
  };

  return new Promise((resolve, fail) => {
    const reject = (error: unknown, failure?: ConnectionFailure) => {
      if (!failure || !canSendAgain(request) || !isFaultOfConnection(failure)) fail(error);
      else context.runInAsyncScope(resend);
    };
    const resend = () => (request.beforeResend ? request.beforeResend().then(start, fail) : start());
    const start = (): void => {
      try {
        if (call.settings.tracer) sendTraced(request, call, scope, { resolve, reject }, wasStale);
        else new Exchange(request, call, scope, { resolve, reject }).send(wasStale);
      } catch (error) {
        fail(error);
      }
    };
    start();
  });
}

/** The last stage: one request, one response. */
export const exchange: Next = (request, call, scope) => {
  if (!canSendAgain(request))
    return Promise.reject(new InvalidRequestError(subjectOf(request), [SPENT_STREAM]));
  const loading = request.body?.load?.();
  if (!loading) return send(request, call, scope);
  return Promise.resolve(scope.race(loading)).then((body) => send({ ...request, body }, call, scope));
};
