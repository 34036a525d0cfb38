import type { Clock } from '../timers.js';
import { hasMethod } from '../values.js';

/** Work that a scope can end. The promise settles once all that it held has been released. */
export interface Cancellable {
  cancel(error: unknown): Promise<unknown> | undefined;
}

/** The work in flight for a call or one attempt. It does an `AbortController`'s job at a fraction of the cost. */
export class Scope implements Cancellable {
  /** How many requests have begun to go out. While it stands still, no server can have heard of the work. */
  requestsSent = 0;
  /** When the latest request left all queues, to connect or to go out, on the clock of `performance.now()`. */
  begunAt = -Infinity;
  /** Is paused while the work waits for a limiter. */
  clock: Clock | undefined;
  /** True for the second of two equal requests, which is worth sending only at once. */
  isHedge = false;
  readonly #members: Cancellable[] = [];
  #makeError: (() => unknown) | undefined;
  #controller: AbortController | undefined;

  get isOver(): boolean {
    return this.#makeError !== undefined;
  }

  get isEmpty(): boolean {
    return this.#members.length === 0;
  }

  /** For the user's code. It is made only when asked for. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#makeError) this.#controller.abort(this.#makeError());
    return this.#controller.signal;
  }

  throwIfOver(): void {
    if (this.#makeError) throw this.#makeError();
  }

  /** Throws if the scope is over. */
  add(member: Cancellable): void {
    this.throwIfOver();
    this.#members.push(member);
  }

  remove(member: Cancellable): void {
    const index = this.#members.indexOf(member);
    if (index === -1) return;
    const last = this.#members.pop() as Cancellable;
    if (last !== member) this.#members[index] = last;
  }

  /** Ends all work with the first error that it was given. */
  cancel(error: unknown): Promise<unknown> | undefined {
    this.#makeError ??= () => error;
    const reason = this.#makeError();
    const releases = [...this.#members].map((member) => member.cancel(reason));
    this.#controller?.abort(reason);
    return releases.some(Boolean) ? Promise.all(releases) : undefined;
  }

  /** Ends a scope whose work succeeded. The error is made only if something is left over, or comes late. */
  close(makeError: () => unknown): Promise<unknown> | undefined {
    if (!this.isEmpty) return this.cancel(makeError());
    this.#makeError ??= makeError;
    return undefined;
  }

  /** Waits for the user's code, but no longer than the scope lasts. */
  race<Value>(work: Value | PromiseLike<Value>): Value | Promise<Value> {
    if (!hasMethod(work, 'then')) return work as Value;
    return new Promise((resolve, reject) => {
      const member = { cancel: (error: unknown) => void reject(error) };
      (work as PromiseLike<Value>).then(
        (value) => {
          this.remove(member);
          resolve(value);
        },
        (error) => {
          this.remove(member);
          reject(error);
        },
      );
      this.add(member);
    });
  }

  async sleep(milliseconds: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    try {
      await this.race(
        new Promise((resolve) => {
          timer = setTimeout(resolve, milliseconds);
        }),
      );
    } finally {
      clearTimeout(timer);
    }
  }
}
