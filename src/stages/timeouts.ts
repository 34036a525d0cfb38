import type { Place, Stage } from '../call/attempt.js';
import { isUnderWay } from '../call/attempt.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { TimeoutError } from '../results/errors.js';
import { Countdown } from '../runtime/countdown.js';
import { steadyNow } from '../runtime/timers.js';

/** The `total` limit. For a streamed response the limit ends at the headers, when this stage returns. */
export function totalTimeout(limit: number): Stage {
  return async (request, attempt, next) => {
    const onTimeout = () => attempt.scope.cancel(new TimeoutError(subjectOf(request), 'total', limit));
    const timer = setTimeout(onTimeout, limit);
    try {
      return await next(request, attempt.with({ deadline: steadyNow() + limit, timeLimit: limit }));
    } finally {
      clearTimeout(timer);
    }
  };
}

/** The `attempt` limit. It cancels only the work below this stage, so that the call can go on to a retry. */
export function attemptTimeout(limit: number): Stage {
  return async (request, attempt, next) => {
    const scope = attempt.scope.branch();
    const onTimeout = () => scope.cancel(new TimeoutError(subjectOf(request), 'attempt', limit));
    const newCountdown = () => new Countdown(limit, onTimeout);
    // Waits for a pool or a shared request each get the whole limit, so that a long wait leaves time for the server.
    const [own, inPool, onSharedRequest] = [newCountdown(), newCountdown(), newCountdown()];
    // A wait for a limiter, a circuit or a store counts against `total` alone.
    const onMove = (place: Place) => {
      own.run(place === 'stages' || isUnderWay(place));
      inPool.run(place === 'pool');
      onSharedRequest.run(place === 'shared request');
    };
    own.run();
    try {
      return await next(request, attempt.with({ scope, onMove }));
    } catch (error) {
      await scope.cancel(error);
      throw error;
    } finally {
      for (const countdown of [own, inPool, onSharedRequest]) countdown.stop();
      if (scope.isEmpty) attempt.scope.remove(scope);
    }
  };
}
