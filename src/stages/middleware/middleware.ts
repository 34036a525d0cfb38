import type { Stage } from '../../call/call.js';
import { LazyContext } from '../../call/lazy-context.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { PreparedRequest } from '../../request/prepared-request.js';
import type { ReceivedResponse } from '../../response/response.js';
import { ignore } from '../../values.js';
import { receiveOwnResponse, suitsTerminal } from './own-response.js';

function rewound(response: ReceivedResponse): ReceivedResponse {
  response.rewind();
  return response;
}

/** Runs the user's middleware, in the order added. */
export const middleware: Stage = (original, call, scope, next) => {
  const context = new LazyContext(scope);

  const runFrom = async (index: number, request: HttpRequest): Promise<ReceivedResponse> => {
    const wrap = call.settings.middleware[index] as (typeof call.settings.middleware)[number];
    const isLast = index === call.settings.middleware.length - 1;
    const prepared = call.wrap(request);
    const proceed = (changed: PreparedRequest = prepared) => {
      const passed = call.unwrap(changed, 'middleware');
      const answered = isLast ? next(passed, call, scope) : runFrom(index + 1, passed);
      const response = call.isStreamed ? answered.then(rewound) : answered;
      // Middleware may drop this promise, as when it races two. It is then cancelled along with the call.
      response.catch(ignore);
      return response;
    };
    scope.throwIfOver();
    const answer = await scope.race(wrap(prepared, proceed, context));
    return suitsTerminal(answer, call) ? answer : receiveOwnResponse(answer, request, call, scope);
  };
  return runFrom(0, original);
};
