import { AsyncResource } from 'node:async_hooks';
import type { Progress } from '../request/body/upload.js';
import { load } from '../runtime/load.js';
import { hasMethod } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';
import type { Scope } from './scope.js';

export type ProgressListener = (progress: Progress) => unknown;

/** A listener that is slow or never settles must not hold up a call whose work is done. */
const MAX_WAIT = 1000;

/** Runs a call's progress listeners without waiting for them. A promise that one returns can still fail the call. */
export class ProgressReporter {
  #pending = 0;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly scope: Scope) {}

  get isPending(): boolean {
    return this.#pending > 0;
  }

  /** The listener, in the present async context and with its result watched. It throws what the listener throws. */
  watch(listener: ProgressListener): (progress: Progress) => void {
    return AsyncResource.bind((progress: Progress) => {
      const result = listener(progress);
      if (!hasMethod(result, 'then')) return;
      this.#pending++;
      (result as PromiseLike<unknown>).then(
        () => this.#onSettled(),
        (error) => {
          if (this.scope.isOver)
            warnOnce("a progress listener's promise was rejected after its call had ended");
          else this.scope.cancel(error);
          this.#onSettled();
        },
      );
    });
  }

  /** Waits for the listeners' promises, for a second at most. Throws if the call has been cancelled. */
  async settled(): Promise<void> {
    this.scope.throwIfOver();
    if (!this.isPending) return;
    let timer: NodeJS.Timeout | undefined;
    const settling = new Promise<void>((resolve) => {
      timer = load.timers().setTimeout(resolve, MAX_WAIT);
      this.#waiting.push(resolve);
    });
    await this.scope.race(settling, () => load.timers().clearTimeout(timer));
  }

  #onSettled(): void {
    if (--this.#pending === 0) for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
