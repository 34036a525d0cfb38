import { hasMethod } from '../util/values.js';
import type { Caller } from './caller.js';
import { markSignal } from './caller.js';

/** Work that a scope can end. The promise settles once all that it held has been released. */
export interface Cancellable {
  cancel(error: unknown): Promise<unknown> | undefined;
}

/** The work in flight for a call or one attempt. It does an `AbortController`'s job at a fraction of the cost. */
export class Scope implements Cancellable {
  readonly #members: Cancellable[] = [];
  #makeError: (() => unknown) | undefined;
  #controller: AbortController | undefined;

  constructor(protected caller?: Caller) {}

  get isOver(): boolean {
    return this.#makeError !== undefined;
  }

  get isEmpty(): boolean {
    return this.#members.length === 0;
  }

  /** The signal that hooks are given. It is made only when one of them asks for it. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.caller) markSignal(this.#controller.signal, this.caller);
    }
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

  /** A scope that ends with this one, and can also be cancelled alone. Throws if this scope is over. */
  branch(): Scope {
    const branch = new Scope(this.caller);
    this.add(branch);
    return branch;
  }

  remove(member: Cancellable): void {
    const index = this.#members.indexOf(member);
    if (index === -1) return;
    const last = this.#members.pop() as Cancellable;
    if (last !== member) this.#members[index] = last;
  }

  /** Ends all work. If it is called again, the first error still stands. */
  cancel(error: unknown): Promise<unknown> | undefined {
    this.#makeError ??= () => error;
    const reason = this.#makeError();
    const releases = [...this.#members].map((member) => member.cancel(reason));
    this.#controller?.abort(reason);
    return releases.some(Boolean) ? Promise.all(releases) : undefined;
  }

  /** Ends a scope whose work succeeded. The error is made only for work that is left over, or is begun later. */
  close(makeError: () => unknown): Promise<unknown> | undefined {
    if (!this.isEmpty) return this.cancel(makeError());
    this.#makeError ??= makeError;
    return undefined;
  }

  /** Waits for some work, but no longer than the scope lasts. `onEnd` is called once, however the wait ends. */
  race<Value>(work: Value | PromiseLike<Value>, onEnd?: () => void): Value | Promise<Value> {
    if (!hasMethod(work, 'then')) {
      onEnd?.();
      return work as Value;
    }
    return new Promise((resolve, reject) => {
      let isWaiting = true;
      const end = <Result>(settle: (result: Result) => void, result: Result): undefined => {
        if (isWaiting) onEnd?.();
        isWaiting = false;
        this.remove(member);
        settle(result);
      };
      const member = { cancel: (error: unknown) => end(reject, error) };
      (work as PromiseLike<Value>).then((value) => end(resolve, value), member.cancel);
      if (this.#makeError) member.cancel(this.#makeError());
      else this.#members.push(member);
    });
  }

  /** Waits for that long, or until `alarm` resolves if that is sooner. */
  async sleep(milliseconds: number, alarm?: Promise<void>): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const sleeping = new Promise((resolve) => {
      timer = setTimeout(resolve, milliseconds);
      alarm?.then(resolve);
    });
    await this.race(sleeping, () => clearTimeout(timer));
  }
}
