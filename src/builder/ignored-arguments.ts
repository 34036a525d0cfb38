import { warnOnce } from '../util/warnings.js';

const VERB = { count: 2, hint: 'a body goes to json(), and options to steps such as query() and headers()' };

/** The methods whose `length` does not tell how many arguments they take, or that have something to add. */
const SIGNATURES: Readonly<Record<string, { count: number; hint?: string }>> = {
  ...Object.fromEntries(
    ['url', 'get', 'head', 'post', 'put', 'patch', 'delete', 'options'].map((name) => [name, VERB]),
  ),
  ...Object.fromEntries(
    ['send', 'trySend', 'stream'].map((name) => [
      name,
      { count: 0, hint: 'a body goes to json(), a signal to signal()' },
    ]),
  ),
  download: { count: 2 },
  events: { count: 1 },
  ndjson: { count: 2 },
  paginate: { count: 1 },
  poll: { count: 1 },
};

const NOT_CHECKED = new Set(['constructor', 'cloneInstance', 'toJSON', 'secret', 'acceptStatus']);

/** Makes each method warn of arguments past its last, which a JavaScript program can pass without noticing. */
export function warnOfIgnoredArguments(prototype: object): void {
  for (const name of Object.getOwnPropertyNames(prototype)) {
    if (NOT_CHECKED.has(name)) continue;
    const method = Reflect.get(prototype, name) as (...values: unknown[]) => unknown;
    const { count, hint } = SIGNATURES[name] ?? { count: method.length };
    const checked = {
      [name](...values: unknown[]) {
        if (values.length > count && values.slice(count).some((value) => value !== undefined))
          warnOnce(
            `${name}() takes ${count || 'no'} argument${count === 1 ? '' : 's'} and ignores the rest${hint ? `; ${hint}` : ''}`,
          );
        return method.apply(this, values);
      },
    };
    Reflect.set(prototype, name, checked[name]);
  }
}
