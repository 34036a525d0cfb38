// A call that an auth scheme begins fetches credentials for another call, which may hold a permit while it waits for
// them. So the queues have to know such a call, and let it go first.
import { isAnyRequestWaiting } from '../load-control/queue.js';
import { TransientContext } from '../runtime/transient-context.js';

const authorizing = new TransientContext<true>();

/** Runs a method of an auth scheme. While no request waits there is no queue to pass, and nothing is tracked. */
export function whileAuthorizing<Result>(work: () => Result): Result {
  return isAnyRequestWaiting() ? authorizing.run(true, work) : work();
}

export function isBegunByAuthScheme(): boolean {
  return authorizing.value === true;
}
