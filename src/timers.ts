// The global timers are used, so that fake ones drive them. Under jsdom, such a timer is a bare number.
import { ignore } from './values.js';

/** A timer that does not hold the process open. */
export function setBackgroundTimeout(callback: () => void, milliseconds: number): NodeJS.Timeout {
  const timer = setTimeout(callback, milliseconds);
  timer.unref?.();
  return timer;
}

/** Starts a background timer's wait anew, and gives the timer to keep. */
export function restart(timer: NodeJS.Timeout, callback: () => void, milliseconds: number): NodeJS.Timeout {
  if (typeof timer === 'object') return timer.refresh();
  clearTimeout(timer);
  return setBackgroundTimeout(callback, milliseconds);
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
