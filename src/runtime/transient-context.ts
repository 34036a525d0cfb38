import { AsyncLocalStorage } from 'node:async_hooks';
import { kindOf } from '../util/values.js';

/**
 * A value that follows some work through its async steps, until that work settles. The storage is disabled whenever no
 * such work runs, because before Node 24 an enabled storage slows every promise of the process.
 */
export class TransientContext<Value> {
  #storage: AsyncLocalStorage<{ value: Value | undefined }> | undefined;
  #running = 0;

  get value(): Value | undefined {
    return this.#running > 0 ? this.#storage?.getStore()?.value : undefined;
  }

  /** Runs some work, and all that follows from it, without the value. */
  exit<Result>(work: () => Result): Result {
    return this.#storage && this.#running > 0 ? this.#storage.run({ value: undefined }, work) : work();
  }

  run<Result>(value: Value, work: () => Result): Result {
    this.#storage ??= new AsyncLocalStorage();
    // A timer or a socket that the work leaves behind keeps this holder, so the value is taken out at the end.
    const holder: { value: Value | undefined } = { value };
    const end = () => {
      holder.value = undefined;
      if (--this.#running === 0) this.#storage?.disable();
    };
    let result: Result | undefined;
    this.#running++;
    try {
      result = this.#storage.run(holder, work);
      return result;
    } finally {
      if (kindOf(result) === 'Promise') (result as Promise<unknown>).then(end, end);
      else end();
    }
  }
}
