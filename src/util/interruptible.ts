const DONE = { done: true, value: undefined } as const;

/**
 * Makes `return()` and `throw()` take effect at once. A generator would queue them behind a pending `next()`, so
 * `interrupt` has to end whatever that is waiting for. The pending `next()` then reports the end. With
 * `holdsFromStart`, `interrupt` is also called for a generator that has not begun, and so would not clean up.
 */
export function interruptible<Iterator extends AsyncGenerator<unknown, void, undefined>>(
  generator: Iterator,
  interrupt: () => unknown,
  holdsFromStart = false,
): Iterator {
  const { next, return: leave, throw: fail } = generator;
  let pending = 0;
  let hasStarted = false;
  let isInterrupted = false;
  const interruptPending = () => {
    if (isInterrupted || (pending === 0 && (hasStarted || !holdsFromStart))) return undefined;
    isInterrupted = true;
    return interrupt();
  };
  return Object.assign(generator, {
    async next() {
      hasStarted = true;
      pending++;
      try {
        return await next.call(generator);
      } catch (error) {
        if (isInterrupted) return DONE;
        throw error;
      } finally {
        pending--;
      }
    },
    async return(value: undefined) {
      await interruptPending();
      return leave.call(generator, value);
    },
    async throw(error: unknown) {
      await interruptPending();
      // Thrown inside, the error could be taken for a failure of the connection, and be mapped or retried.
      await leave.call(generator, undefined);
      return fail.call(generator, error);
    },
  });
}
