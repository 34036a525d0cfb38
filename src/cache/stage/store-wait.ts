import type { Attempt } from '../../call/attempt.js';
import { publisher } from '../../call/diagnostics.js';
import { steadyNow } from '../../runtime/timers.js';
import { ignore } from '../../util/values.js';

/** A wait for a store times out by itself within this time, so a longer limit needs no timer. */
const LONGEST_WAIT = 1000;
/** The shares of a call's remaining time that a store may take before the request and after the response. */
const SHARE_BEFORE = 0.25;
const SHARE_AFTER = 0.9;

const publishStoreError = publisher('reqwright:cache:store-error');

export const storeErrorReporter =
  ({ call }: Attempt) =>
  (error: unknown) =>
    publishStoreError(call, () => ({ error }));

function waitAtMost<Value>(
  limit: number,
  work: Promise<Value>,
  attempt: Attempt,
): Promise<Value | undefined> {
  if (limit >= LONGEST_WAIT) return attempt.wait('store', work);
  let timer: NodeJS.Timeout | undefined;
  const timeUp = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), Math.max(limit, 0));
  });
  return attempt.wait('store', Promise.race([work, timeUp])).finally(() => clearTimeout(timer));
}

/** Resolves to `undefined` if the read takes more than its share of the call's remaining time. */
export function whileReading<Value>(reading: Promise<Value>, attempt: Attempt): Promise<Value | undefined> {
  return waitAtMost((attempt.deadline - steadyNow()) * SHARE_BEFORE, reading, attempt);
}

/** The call already has its response, so a timeout or an abort ends only the wait, and the write continues. */
export function whileWriting(
  writing: Promise<unknown>,
  attempt: Attempt,
  limit = Infinity,
): Promise<unknown> {
  const time = Math.min((attempt.deadline - steadyNow()) * SHARE_AFTER, limit);
  return waitAtMost(time, writing, attempt).catch(ignore);
}
