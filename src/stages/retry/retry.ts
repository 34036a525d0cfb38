import type { Stage } from '../../call/attempt.js';
import type { RetrySettings } from '../../call/settings.js';
import type { HttpRequest } from '../../request/http-request.js';
import { canSendAgain } from '../../request/http-request.js';
import type { ReceivedResponse } from '../../response/response.js';
import { belongsToFinishedCall } from '../../results/error-stacks.js';
import { IS_FINAL, isRequestError, type RequestError } from '../../results/errors.js';
import { Retries } from './retries.js';

/** An error from another call, such as a call in a hook, is not retried unless that call was a token request. */
function isOursToRetry(error: RequestError): boolean {
  return error.isTokenFailure ? !(IS_FINAL in error) : !belongsToFinishedCall(error);
}

/** Makes attempts until one succeeds or the policy gives up. */
export function retry(options: RetrySettings): Stage {
  return async (request, outer, next) => {
    const retries = new Retries(request, options, outer.earlierRetries?.count);
    const onRewrite = (sent: HttpRequest) => retries.noteRewrite(sent);
    for (;;) {
      const attempt = outer.with({ number: retries.count + 1, hasRetryLeft: retries.isAnyLeft, onRewrite });
      let response: ReceivedResponse | undefined;
      let error: RequestError | undefined;
      try {
        response = await next(request, attempt);
        // A cache miss with no request sent is the 504 for `only-if-cached`, which a retry would only repeat.
        if (response.status < 400 || (!attempt.hasLeft && response.cacheStatus === 'miss')) return response;
      } catch (thrown) {
        if (attempt.scope.isOver || !isRequestError(thrown) || !isOursToRetry(thrown)) throw thrown;
        error = thrown;
      }

      // `hasLeft` covers the whole attempt: a POST has reached the server even if following its redirect failed.
      const isSafe = (!attempt.hasLeft || retries.isSafeToRepeat) && canSendAgain(request);
      if (!isSafe) retries.explainUnsafe(response, error, attempt.call);
      if (isSafe && (await retries.waitToRetry(response, error, attempt))) outer.earlierRetries?.add();
      else if (response) return response;
      else throw error;
    }
  };
}
