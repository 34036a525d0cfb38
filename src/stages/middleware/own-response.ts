import type { Attempt } from '../../call/attempt.js';
import type { Call } from '../../call/call.js';
import { accepts } from '../../call/settings.js';
import { Exchange } from '../../exchange/exchange.js';
import {
  type AddCleanup,
  claim,
  isSpent,
  isStreamSource,
  readSource,
} from '../../request/body/stream-source.js';
import type { HttpRequest } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { InMemoryResponse, ReceivedResponse } from '../../response/response.js';
import { StreamingResponse } from '../../response/streaming-response.js';
import { InvalidRequestError } from '../../results/errors.js';
import type { HttpResponse } from '../../results/responses.js';
import { reportResponse } from '../../transport/handler.js';
import { describe, hasMethod, ignore, isObject } from '../../util/values.js';

/** True if the middleware's result is already the kind of response that the terminal needs. */
export function suitsTerminal(answer: unknown, call: Call): answer is ReceivedResponse {
  if (answer instanceof InMemoryResponse) return !call.isStreamed || !accepts(call.settings, answer.status);
  return answer instanceof StreamingResponse && answer.head().log === call.log;
}

async function* chunksOf(
  answer: HttpResponse | Response,
  body: unknown,
  addCleanup: AddCleanup,
): AsyncGenerator<Buffer> {
  if (isStreamSource(body)) yield* readSource(body, addCleanup);
  else if (body !== null) yield Buffer.from(await (answer as HttpResponse).bytes());
}

/** Passes a middleware's own response through an exchange, so that limits, signals and progress apply to it. */
export function receiveOwnResponse(
  answer: HttpResponse | Response,
  request: HttpRequest,
  attempt: Attempt,
): Promise<ReceivedResponse> {
  if (!isObject(answer) || !(answer.status >= 200) || !hasMethod(answer.headers, 'getSetCookie')) {
    throw new InvalidRequestError(subjectOf(request), [
      `middleware returned ${describe(answer)}; return what next() gives, or a Response with a status`,
    ]);
  }
  const body =
    'body' in answer && !(answer instanceof StreamingResponse && answer.isCollected)
      ? answer.body
      : undefined;
  if (isStreamSource(body) && (isSpent(body) || (answer as Response).bodyUsed)) {
    throw new InvalidRequestError(subjectOf(request), [
      'middleware returned a response whose body has been used; return a new one each time, or a clone()',
    ]);
  }
  if (isStreamSource(body)) claim(body);
  const answered = answer instanceof ReceivedResponse ? answer.head().request : request;
  const head = { status: answer.status, statusText: answer.statusText, headers: [...answer.headers].flat() };

  return new Promise((resolve, reject) => {
    const exchange = new Exchange(answered, attempt, { resolve, reject });
    let closeBody = ignore;
    exchange.lease = { release: () => void closeBody() };
    const chunks = chunksOf(answer, body, (close) => {
      closeBody = close;
    });
    reportResponse(exchange, head, chunks).catch((error) => exchange.cancel(error));
  });
}
