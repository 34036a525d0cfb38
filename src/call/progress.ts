import { AsyncResource } from 'node:async_hooks';
import type { Progress } from '../request/body/upload.js';
import { hasMethod } from '../values.js';

export type ProgressListener = (progress: Progress) => unknown;

/** Runs progress listeners without waiting for them. A promise that one of them returns can still fail the work. */
export class ProgressReporter {
  #pending = 0;
  #onSettled: (() => void) | undefined;

  constructor(private readonly onError: (error: unknown) => void) {}

  /** The listener, in the present async context and with its result watched. It throws what the listener throws. */
  watch(listener: ProgressListener): (progress: Progress) => void {
    return AsyncResource.bind((progress: Progress) => {
      const result = listener(progress);
      if (!hasMethod(result, 'then')) return;
      this.#pending++;
      (result as PromiseLike<unknown>).then(() => --this.#pending === 0 && this.#onSettled?.(), this.onError);
    });
  }

  /** Calls back once every promise so far has been fulfilled; never, if one is rejected. */
  whenSettled(callback: () => void): void {
    if (this.#pending === 0) callback();
    else this.#onSettled = callback;
  }
}
