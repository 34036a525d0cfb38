import type { Stage } from '../call/attempt.js';
import type { Gate } from '../call/gate.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { TimeoutError } from '../results/errors.js';
import { steadyNow } from '../runtime/timers.js';
import { ignore, MAX_DELAY } from '../util/values.js';

/** A deadline before this time, which is in 1973, was probably meant as a duration. */
const EARLIEST_PLAUSIBLE = 1e11;

export function deadlineError(request: HttpRequest, time: number, limit: number): TimeoutError {
  const error = new TimeoutError(subjectOf(request), 'total', Math.max(Math.round(limit), 0));
  error.message += ', at its deadline';
  if (limit <= 0 && time < EARLIEST_PLAUSIBLE)
    error.message += '; deadline() takes a point in time, such as Date.now() + 5000';
  return error;
}

/** The limit of `deadline()`. `time` is in epoch milliseconds. */
export function deadline(time: number): Stage {
  return async (request, attempt, next) => {
    const limit = time - Date.now();
    const endsAt = steadyNow() + limit;
    const onTimeout = () => attempt.scope.cancel(deadlineError(request, time, limit));
    const throwIfPassed = (): undefined => {
      if (steadyNow() >= endsAt) onTimeout();
      attempt.scope.throwIfOver();
    };
    // A timer is late when the event loop is busy, so the clock is read again as each request is about to leave.
    const gate: Gate = {
      enter: throwIfPassed,
      delay: () => (steadyNow() >= endsAt ? Infinity : 0),
      claim: ignore,
      leave: ignore,
    };
    throwIfPassed();
    const timer = limit <= MAX_DELAY ? setTimeout(onTimeout, limit) : undefined;
    try {
      return await next(request, attempt.with({ deadline: endsAt, timeLimit: limit, gate }));
    } finally {
      clearTimeout(timer);
    }
  };
}
