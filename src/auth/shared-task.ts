import { ignore } from '../util/values.js';

/** Single-flight work that several calls wait for. The work is aborted only when every waiting call has aborted. */
export class SharedTask<Value> {
  isSettled = false;
  readonly #controller = new AbortController();
  readonly result: Promise<Value>;
  #waiters = 0;

  constructor(work: (signal: AbortSignal) => Value | Promise<Value>) {
    this.result = (async () => work(this.#controller.signal))().finally(() => {
      this.isSettled = true;
    });
    this.result.catch(ignore);
  }

  get wasAbandoned(): boolean {
    return this.#controller.signal.aborted;
  }

  join(signal: AbortSignal): Promise<Value> {
    if (this.isSettled) return this.result;
    return new Promise((resolve, reject) => {
      const leave = () => {
        reject(signal.reason);
        if (--this.#waiters === 0) this.#controller.abort(signal.reason);
      };
      this.#waiters++;
      if (signal.aborted) leave();
      else signal.addEventListener('abort', leave, { once: true });
      this.result.then(resolve, reject).finally(() => signal.removeEventListener('abort', leave));
    });
  }
}
