import type { Attempt, Next, Stage } from '../../call/attempt.js';
import type { Middleware, MiddlewareContext } from '../../call/hooks.js';
import { LazyContext } from '../../call/lazy-context.js';
import type { HttpRequest } from '../../request/http-request.js';
import type { PreparedRequest } from '../../request/prepared-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import type { ReceivedResponse } from '../../response/response.js';
import { StreamingResponse } from '../../response/streaming-response.js';
import { AbortError } from '../../results/errors.js';
import { steadyNow } from '../../runtime/timers.js';
import { receiveOwnResponse, suitsTerminal } from './own-response.js';

function rewound(response: ReceivedResponse): ReceivedResponse {
  response.rewind();
  return response;
}

class Context extends LazyContext implements MiddlewareContext {
  readonly attempt: number;
  readonly deadline: number;

  constructor({ call, scope, number, deadline }: Attempt, limit: number) {
    super(scope);
    this.attempt = number;
    const given = call.settings.deadline;
    const endsAt = Math.round(Date.now() + Math.min(deadline - steadyNow(), limit));
    // A `deadline()` has been converted between two clocks, which can move it by a millisecond.
    this.deadline = endsAt >= given - 1 ? given : endsAt;
  }
}

/** Runs middleware in the order added. The context's deadline is at most `limit` milliseconds away. */
function runChain(
  chain: readonly Middleware[],
  original: HttpRequest,
  attempt: Attempt,
  next: Next,
  limit = Infinity,
): Promise<ReceivedResponse> {
  const { call, scope } = attempt;
  const context = new Context(attempt, limit);

  const runFrom = async (index: number, request: HttpRequest): Promise<ReceivedResponse> => {
    const wrap = chain[index] as Middleware;
    const prepared = call.wrap(request);
    const suspendFor = call.scope.hookSuspender();
    const proceed = (changed: PreparedRequest = prepared) => {
      const passed = call.unwrap(changed, 'middleware');
      const answered = index === chain.length - 1 ? next(passed, attempt) : runFrom(index + 1, passed);
      const response = call.isStreamed ? answered.then(rewound) : answered;
      // `suspendFor()` also handles the rejection of a promise that middleware drops, as when it races two requests.
      suspendFor(response);
      return response;
    };
    const answer = await call.scope.runHook(scope, () => wrap(prepared, proceed, context));
    return suitsTerminal(answer, call) ? answer : receiveOwnResponse(answer, request, attempt);
  };
  return runFrom(0, original);
}

/** The middleware that runs once for a call. */
export function middleware(chain: readonly Middleware[]): Stage {
  return (request, attempt, next) => runChain(chain, request, attempt, next);
}

/** The middleware that runs for each attempt. Dropped responses close with the attempt, to free permits for a retry. */
export function attemptMiddleware(chain: readonly Middleware[]): Stage {
  return async (request, outer, next) => {
    const scope = outer.scope.branch();
    const closeLeftovers = async () => {
      await scope.close(() => new AbortError(subjectOf(request), new Error('The attempt has ended')));
      outer.scope.remove(scope);
    };
    let hasPassedOn = false;
    const reporting: Next = (passed, attempt) => {
      hasPassedOn = true;
      if (passed !== request) outer.reportRewrite(passed);
      return next(passed, attempt);
    };
    let response: ReceivedResponse | undefined;
    try {
      response = await runChain(
        chain,
        request,
        outer.with({ scope }),
        reporting,
        outer.call.settings.timeouts.attempt,
      );
      return response;
    } finally {
      // Middleware that answers by itself, or is still at work, may have sent the request by other means.
      if (response ? response.cacheStatus === undefined : !hasPassedOn) outer.report('hasLeft');
      // The body that middleware returns may be reading from a response that it has dropped.
      if (response instanceof StreamingResponse) response.whenEnded(closeLeftovers);
      else await closeLeftovers();
    }
  };
}
