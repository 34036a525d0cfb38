// A call that an auth scheme begins fetches credentials for another call, which may hold a permit while it waits for
// them. So the queues have to know such a call, and let it go first.
import { AsyncLocalStorage } from 'node:async_hooks';

let storage: AsyncLocalStorage<{ isRunning: boolean }> | undefined;
let runningSchemes = 0;
let waitingRequests = 0;

/** Counts the requests that are in a queue, or that keep their turn while they renew their credentials. */
export function countWaiting(change: 1 | -1): void {
  waitingRequests += change;
}

/**
 * Runs a method of an auth scheme. Before Node 24 an enabled storage slows every promise of the process. So nothing is
 * tracked while no request waits, and the storage is disabled whenever no tracked method runs.
 */
export function whileAuthorizing<Result>(method: () => Result): Result {
  if (waitingRequests === 0) return method();
  storage ??= new AsyncLocalStorage();
  // A timer or a socket that the method leaves behind keeps this object, and must not count as the method.
  const state = { isRunning: true };
  const end = () => {
    state.isRunning = false;
    if (--runningSchemes === 0) storage?.disable();
  };
  let result: Result | undefined;
  runningSchemes++;
  try {
    result = storage.run(state, method);
    return result;
  } finally {
    if (result instanceof Promise) result.then(end, end);
    else end();
  }
}

export function isBegunByAuthScheme(): boolean {
  return runningSchemes > 0 && storage?.getStore()?.isRunning === true;
}
