import type { Attempt } from '../../call/attempt.js';
import { Exchange } from '../../exchange/exchange.js';
import { setHeader } from '../../request/headers.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { ReceivedResponse } from '../../response/response.js';
import type { CacheStatus } from '../../results/responses.js';
import type { Entry } from '../entries/entry.js';
import { ageOf } from '../entries/freshness.js';

/** Serves an entry through an exchange, so that the caller's limits, terminal and listeners apply. */
export function serve(
  entry: Entry,
  cacheStatus: CacheStatus,
  request: HttpRequest,
  attempt: Attempt,
): Promise<ReceivedResponse> {
  return new Promise((give, reject) => {
    const resolve = (response: ReceivedResponse) => {
      response.head().cacheStatus = cacheStatus;
      give(response);
    };
    const exchange = new Exchange(request, attempt, { resolve, reject });
    const headers = setHeader(entry.headers, 'age', String(ageOf(entry)));
    exchange.onResponseStart(entry.status, entry.statusText, headers, () => {});
    // A stream gets a copy of the body, because its reader may modify the chunk.
    if (entry.body) exchange.onResponseData(attempt.call.isStreamed ? Buffer.from(entry.body) : entry.body);
    exchange.onResponseEnd();
  });
}

/** Serves a stale entry in place of a failure. The call's scope is used, because the attempt may have ended. */
export function serveStale(entry: Entry, request: HttpRequest, attempt: Attempt): Promise<ReceivedResponse> {
  return serve(entry, 'stale', request, attempt.with({ scope: attempt.call.scope }));
}
