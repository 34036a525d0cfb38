/** The method that `console.log` and `util.inspect` call, named without loading node:util. */
export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

/** The longest delay that `setTimeout` holds; past it, Node fires at once. */
export const MAX_DELAY = 2 ** 31 - 1;

/** An object whose properties are all of one type. Unlike a `Record`, it also fits one that is typed by an interface. */
export type PropertiesOf<Shape, Value> = { readonly [Name in keyof Shape]: Value } & object & {
    readonly [Symbol.iterator]?: never;
  };

export function ignore(): void {}

/** The built-in kind of a value, such as `Date` or `FormData`. Unlike `instanceof`, it works across realms. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null;
}

/** True for an object that is just its properties: no array, date, map or promise. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return isObject(value) && (value.constructor === Object || kindOf(value) === 'Object');
}

export function hasMethod(value: unknown, name: PropertyKey): boolean {
  return isObject(value) && typeof value[name] === 'function';
}

export function isFunction(value: unknown): boolean {
  return typeof value === 'function';
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** Names a wrong value for a message. Text is never quoted, as it may be a secret. */
export function describe(value: unknown): string {
  if (value === undefined || value === null || typeof value === 'number' || typeof value === 'boolean') {
    return String(value);
  }
  if (value === '') return 'an empty string';
  const kind = typeof value === 'object' ? kindOf(value) : typeof value;
  return `${/^[AEIO]/.test(kind) ? 'an' : 'a'} ${kind}`;
}

export function messageOf(error: unknown): string {
  return isObject(error) && typeof error.message === 'string' ? error.message : describe(error);
}

/** What an option must be: a test, and the same in words. */
export type Rule = readonly [test: (value: unknown) => boolean, expected: string];

export const FUNCTION: Rule = [isFunction, 'a function'];
export const BOOLEAN: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const TEXT: Rule = [(value) => typeof value === 'string' && value !== '', 'a non-empty string'];
export const COUNT: Rule = [isCount, 'a whole number, 0 or more'];
export const COUNT_OR_INFINITY: Rule = [
  (value) => value === Infinity || isCount(value),
  `${COUNT[1]}, or Infinity`,
];
export const RATIO: Rule = [
  (value) => typeof value === 'number' && value > 0 && value <= 1,
  'a number above 0 and up to 1',
];
export const DURATION: Rule = [
  (value) => typeof value === 'number' && value > 0 && value <= MAX_DELAY,
  `a number of milliseconds above 0 and up to ${MAX_DELAY}`,
];
export const LIMIT: Rule = [
  (value) => value === Infinity || (isCount(value) && value > 0),
  'a whole number above 0, or Infinity',
];
export const DELAY: Rule = [
  (value) => typeof value === 'number' && value >= 0 && value <= MAX_DELAY,
  `a number of milliseconds from 0 to ${MAX_DELAY}`,
];

/** A rule that also allows `undefined`, by which a step removes its setting. */
export function optional([test, expected]: Rule): Rule {
  return [(value) => value === undefined || test(value), expected];
}

/** Adds a problem unless the value keeps the rule. */
export function check(label: string, value: unknown, rule: Rule, problems: string[]): boolean {
  if (rule[0](value)) return true;
  problems.push(`${label} must be ${rule[1]}, not ${describe(value)}`);
  return false;
}

/** Copies the options that are set and valid. An unknown name is a problem, so a typo cannot go unnoticed. */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options,
  rules: { readonly [Name in keyof Options]-?: Rule },
  problems: string[],
): Partial<Options> {
  const valid: Partial<Options> = {};
  if (!isRecord(options as unknown)) {
    problems.push(`${owner} takes an object of options, not ${describe(options)}`);
    return valid;
  }
  for (const name of Object.keys(options) as (keyof Options & string)[]) {
    const value = options[name];
    if (!Object.hasOwn(rules, name)) {
      problems.push(`${owner} has no option "${name}"; use one of ${Object.keys(rules).join(', ')}`);
    } else if (value !== undefined && check(`${owner} option "${name}"`, value, rules[name], problems)) {
      valid[name] = value;
    }
  }
  return valid;
}

/** Stores an entry as the newest, and forgets the oldest once there are more than `limit`. */
export function remember<Key, Value>(cache: Map<Key, Value>, key: Key, value: Value, limit: number): void {
  cache.delete(key);
  cache.set(key, value);
  if (cache.size > limit) cache.delete(cache.keys().next().value as Key);
}

/** Text for a message, cut to a length. */
export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** For the result of a user's function that has to be synchronous: a promise in its place must not end the process. */
export function ignoreRejection<Value>(result: Value): Value {
  if (hasMethod(result, 'then')) (result as PromiseLike<unknown>).then(undefined, ignore);
  return result;
}
