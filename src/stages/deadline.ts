import type { Stage } from '../call/call.js';
import type { Scope } from '../call/scope.js';
import { DEFAULT_TOTAL_TIMEOUT } from '../call/settings.js';
import { TimeoutError } from '../errors.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';

/** Cancels a scope, as one of its limits has run out. */
export function timeOut(scope: Scope, request: HttpRequest, phase: 'total' | 'attempt', limit: number): void {
  scope.cancel(new TimeoutError(subjectOf(request), phase, limit));
}

/** The `total` limit. A streamed response comes back through here at its headers, so the limit ends there. */
export const deadline: Stage = async (request, call, scope, next) => {
  const limit = call.settings.timeouts.total ?? DEFAULT_TOTAL_TIMEOUT;
  const timer = setTimeout(() => timeOut(scope, request, 'total', limit), limit);
  // Only retries and the limiter read this, and reading the clock is not free.
  if (call.settings.retry || call.settings.limiter) call.deadline = performance.now() + limit;
  try {
    return await next(request, call, scope);
  } finally {
    clearTimeout(timer);
    call.deadline = Infinity;
  }
};
