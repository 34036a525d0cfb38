// The global timers are used, so that fake ones drive them. Under jsdom, such a timer is a bare number.

import { ignore } from '../util/values.js';
import { load } from './load.js';

/** A timer that does not hold the process open. */
export function setBackgroundTimeout(callback: () => void, milliseconds: number): NodeJS.Timeout {
  const timer = setTimeout(callback, milliseconds);
  timer.unref?.();
  return timer;
}

let checked: unknown;
let givesObjects = true;

/** False under jsdom, whose timers are numbers and which has no `setImmediate`. */
export function hasNodeTimers(): boolean {
  if (setTimeout !== checked) {
    checked = setTimeout;
    const timer = setTimeout(ignore, 0);
    clearTimeout(timer);
    givesObjects = typeof timer === 'object';
  }
  return givesObjects && typeof setImmediate === 'function';
}

const RESOLVED = Promise.resolve();

/** As `queueMicrotask`, which Jest's fake timers hold back. */
export function inMicrotask(callback: () => unknown): void {
  RESOLVED.then(callback);
}

/** Calls back once the event loop has looked at the network again, from whichever of its phases it is asked. */
export function afterPoll(callback: () => unknown): void {
  const { setImmediate } = load.timers();
  setImmediate(() => setImmediate(callback));
}

let latest = 0;
let offset = 0;

/** As `performance.now()`, but it does not run backwards when a test puts fake timers on or takes them off. */
export function steadyNow(): number {
  const now = performance.now();
  // A whole number, so that sums on a fake clock stay exact.
  if (now + offset < latest) offset = Math.ceil(latest - now);
  latest = now + offset;
  return latest;
}
