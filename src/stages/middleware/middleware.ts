import type { Stage } from '../../call/attempt.js';
import type { Middleware } from '../../call/hooks.js';
import { LazyContext } from '../../call/lazy-context.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { PreparedRequest } from '../../request/prepared-request.js';
import type { ReceivedResponse } from '../../response/response.js';
import { receiveOwnResponse, suitsTerminal } from './own-response.js';

function rewound(response: ReceivedResponse): ReceivedResponse {
  response.rewind();
  return response;
}

/** Runs the user's middleware, in the order added. */
export function middleware(chain: readonly Middleware[]): Stage {
  return (original, attempt, next) => {
    const { call, scope } = attempt;
    const context = new LazyContext(scope);

    const runFrom = async (index: number, request: HttpRequest): Promise<ReceivedResponse> => {
      const wrap = chain[index] as Middleware;
      const prepared = call.wrap(request);
      const suspendFor = call.scope.hookSuspender();
      const proceed = (changed: PreparedRequest = prepared) => {
        const passed = call.unwrap(changed, 'middleware');
        const answered = index === chain.length - 1 ? next(passed, attempt) : runFrom(index + 1, passed);
        const response = call.isStreamed ? answered.then(rewound) : answered;
        // This also handles the rejection of a promise that middleware drops, as when it races two.
        suspendFor(response);
        return response;
      };
      const answer = await call.scope.runHook(scope, () => wrap(prepared, proceed, context));
      return suitsTerminal(answer, call) ? answer : receiveOwnResponse(answer, request, attempt);
    };
    return runFrom(0, original);
  };
}
