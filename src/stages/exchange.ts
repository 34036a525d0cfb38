import type { Attempt, Next } from '../call/attempt.js';
import type { Outcome } from '../call/gate.js';
import type { Tracer } from '../call/tracer.js';
import { Admission } from '../exchange/admission.js';
import { type ConnectionFailure, Exchange } from '../exchange/exchange.js';
import { sendTraced } from '../exchange/traced.js';
import { SPENT_STREAM } from '../request/body/stream-source.js';
import { canSendAgain, type HttpRequest, isIdempotent } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { ReceivedResponse } from '../response/response.js';
import { InvalidRequestError } from '../results/errors.js';
import { codeOf, wasDropped } from '../transport/failures.js';

const MAX_REFUSALS = 3;

/** Sends a request, and resends it after a failure of the connection rather than of the server. */
function send(request: HttpRequest, attempt: Attempt, tracer: Tracer | undefined): Promise<ReceivedResponse> {
  const admission = new Admission(request, attempt);
  let wasStale = false;
  let refusals = 0;

  const isFaultOfConnection = ({ cause, wasReused, wasSent }: ConnectionFailure): boolean => {
    // The server did not process the request. The server did serve others before its GOAWAY, so this cannot loop.
    if (codeOf(cause) === 'HTTP2_GOAWAY') return true;
    if (codeOf(cause) === 'HTTP2_REFUSED_STREAM') return ++refusals <= MAX_REFUSALS;
    if (codeOf(cause) === 'HTTP2_HTTP_1_1_REQUIRED') {
      admission.request = { ...admission.request, needsHttp1: true };
      return true;
    }
    // The server closed a kept-alive connection just as it was used again (RFC 9112 section 9.3.1).
    if (!wasReused || !wasDropped(cause)) return false;
    const maySendAgain = wasSent ? !wasStale && isIdempotent(request) : ++refusals <= MAX_REFUSALS;
    wasStale = true;
    return maySendAgain;
  };

  return new Promise((give, fail) => {
    const settle = (outcome: Outcome) => {
      try {
        admission.reportOutcome(outcome);
        if ('response' in outcome) give(outcome.response);
        else fail(outcome.error);
      } catch (error) {
        fail(error);
      }
    };
    const resolve = (response: ReceivedResponse) => settle({ response });
    const reject = (error: unknown, failure?: ConnectionFailure) => {
      if (!failure || !canSendAgain(request) || !isFaultOfConnection(failure)) settle({ error });
      else admission.context.runInAsyncScope(admission.enter, admission, start, reject);
    };
    const start = (): void => {
      if (tracer) sendTraced(tracer, admission, attempt, { resolve, reject }, wasStale);
      else new Exchange(admission.request, attempt, { resolve, reject }).send(admission, wasStale);
    };
    admission.enter(start, reject);
  });
}

/** A file body is loaded just before sending, which is when its length becomes known. */
async function withLoadedBody(request: HttpRequest): Promise<HttpRequest> {
  return { ...request, body: (await request.body?.load?.()) ?? request.body };
}

/** The last stage: one request, one response. */
export function exchange(tracer: Tracer | undefined): Next {
  return (request, attempt) => {
    if (!attempt.isHedge) attempt.call.log.lastHead = undefined;
    if (!canSendAgain(request))
      return Promise.reject(new InvalidRequestError(subjectOf(request), [SPENT_STREAM]));
    if (!request.body?.load) return send(request, attempt, tracer);
    const loading = attempt.with({ credentials: attempt.credentialsWith(withLoadedBody) });
    return Promise.resolve(attempt.scope.race(withLoadedBody(request))).then((loaded) =>
      send(loaded, loading, tracer),
    );
  };
}
