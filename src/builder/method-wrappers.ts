import { warnOnce } from '../util/warnings.js';
import { callWithStandIn, hasStandIn } from './subclass/stand-in.js';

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
  secret: { count: Infinity },
  acceptStatus: { count: Infinity },
  toJSON: { count: Infinity },
};

const SENDERS = ['send', 'trySend', 'stream', 'download', 'events', 'ndjson', 'paginate', 'poll', 'toFetch'];

/**
 * Makes each method warn of arguments past its last, which a JavaScript program can pass without noticing, and act on
 * a subclass's stand-in where there is one.
 */
export function wrapMethods(prototype: object): void {
  for (const name of Object.getOwnPropertyNames(prototype)) {
    if (name === 'constructor' || name === 'cloneInstance') continue;
    const method = Reflect.get(prototype, name) as (...values: unknown[]) => unknown;
    const { count, hint } = SIGNATURES[name] ?? { count: method.length };
    const checked = {
      [name](...values: unknown[]) {
        if (values.length > count && values.slice(count).some((value) => value !== undefined))
          warnOnce(
            `${name}() takes ${count || 'no'} argument${count === 1 ? '' : 's'} and ignores the rest${hint ? `; ${hint}` : ''}`,
          );
        return hasStandIn()
          ? callWithStandIn(method, this, values, SENDERS.includes(name))
          : method.apply(this, values);
      },
    };
    Reflect.set(prototype, name, checked[name]);
  }
}
