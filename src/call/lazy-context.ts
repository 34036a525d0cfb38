import type { CallContext } from './hooks.js';

/**
 * What the user's code may see of a call. No signal is made unless it is read. It is a class because a getter in
 * an object literal is made anew each time, in the old generation, and keeps the whole call alive with it.
 */
export class LazyContext implements CallContext {
  readonly #source: CallContext;

  constructor(source: CallContext) {
    this.#source = source;
  }

  get signal(): AbortSignal {
    return this.#source.signal;
  }
}
