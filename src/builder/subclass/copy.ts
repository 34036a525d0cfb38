// Each step makes a new instance, but an arrow function in a subclass keeps the `this` of the first instance. If the
// constructor can be run again, the copy gets its own arrow functions. If not, such a function would silently lose
// the steps before it, so it is made to refuse. Any other member that may hold the first instance gets a warning.

import { InvalidRequestError } from '../../results/errors.js';
import { isFunction, isObject, isRecord } from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import type { Class, Method } from './class-text.js';
import { levelsOf, textOf, usesPrivates } from './class-text.js';
import { guardedView, isView, redirectedView } from './member-views.js';

/** Runs some work while an instance has the steps of `lender`, and a problem besides if one is given. */
export type LendSteps<Instance> = (
  instance: Instance,
  lender: Instance,
  problem: string | undefined,
  work: () => unknown,
) => unknown;

const MAX_DEPTH = 3;

/** For each function that `lendingSteps()` has made: the function inside it, and the instance that this is tied to. */
const lenders = new WeakMap<object, { readonly tied: Method; readonly owner: object }>();
/** The members of a copy have been looked at before, and need no second warning. */
const copies = new WeakSet<object>();
let isConstructing = false;

/** A new instance with its own `#private` members and arrow functions, unless the constructor needs arguments. */
function construct(subclass: Class, base: Class): object | undefined {
  // A constructor that calls a step would otherwise never return.
  if (isConstructing || levelsOf(subclass, base).some(({ length }) => length > 0)) return undefined;
  isConstructing = true;
  try {
    return new subclass();
  } catch {
    return undefined;
  } finally {
    isConstructing = false;
  }
}

/** Wraps a function that is tied to the first instance, so that any step it takes there is refused. */
function refusingSteps<Instance>(
  name: string,
  tied: Method,
  owner: Instance,
  base: Class,
  lend: LendSteps<Instance>,
): Method {
  const problem = `"${name}" is an arrow function in a subclass with constructor parameters, and would lose the steps before it; write it as a method`;
  const source = String(tied);
  const takesSteps = [...source.matchAll(/\bthis\.(\w+)\(/g)].some(
    ([, called = '']) => called in base.prototype,
  );
  // An async function may take its steps after it has returned, when the problem is no longer recorded.
  if (takesSteps && /^async\b|\.then\(/.test(source))
    return () => Promise.reject(new InvalidRequestError({ method: '', url: '' }, [problem]));
  return (...values) => lend(owner, owner, problem, () => tied(...values));
}

/** Wraps a function that only the first instance has the right variables for. Until it returns, it sees the copy. */
function lendingSteps<Instance extends object>(
  tied: Method,
  owner: Instance,
  copy: Instance,
  lend: LendSteps<Instance>,
): Method {
  const assign = (target: object, values: object) => {
    for (const [name, value] of Object.entries(values)) Reflect.set(target, name, value);
  };
  const wrapper: Method = (...values) => {
    const own = { ...owner };
    assign(owner, copy);
    try {
      const result = lend(owner, copy, undefined, () => tied(...values));
      return result === owner ? copy : result;
    } finally {
      assign(copy, owner);
      assign(owner, own);
    }
  };
  lenders.set(wrapper, { tied, owner });
  return wrapper;
}

const functionsIn = (value: unknown, depth = 0): unknown[] =>
  typeof value === 'function'
    ? [value]
    : isObject(value) && depth < MAX_DEPTH
      ? Object.values(Object.getOwnPropertyDescriptors(value)).flatMap((each) =>
          functionsIn(each.value, depth + 1),
        )
      : [];

/** Another instance of a builder's subclass, with the same properties. */
export function copyOfSubclass<Instance extends object>(
  source: Instance,
  base: Class,
  lend: LendSteps<Instance>,
): Instance {
  const subclass = source.constructor as Class;
  const constructed = construct(subclass, base);
  const copy = (constructed ?? Reflect.construct(base, [], subclass)) as Instance;
  const made: Record<string, unknown> = { ...(copy as object) };
  const text = textOf(subclass, base);
  const methods = () =>
    levelsOf(subclass, base)
      .flatMap(({ prototype }) =>
        Object.values(Object.getOwnPropertyDescriptors(prototype)).flatMap(({ value, get }) =>
          functionsIn(value ?? get),
        ),
      )
      .filter((each) => !(each as Class).prototype);
  const warn = (path: readonly string[], form: string) =>
    warnOnce(
      `"${path.join('.')}" keeps the builder that made it, and may lose the steps since; write it as ${form}`,
    );

  /** An object such as `new Users(this)` is given the copy if it can be, and else is made to refuse. */
  const objectForCopy = (path: readonly string[], value: object): unknown => {
    if (!text.passesInstance()) return value;
    const redirected = redirectedView(value, source, copy);
    if (redirected || isView(value) || !text.passesInstance(path.at(-1))) return redirected ?? value;
    const problem = `"${path.join('.')}" keeps the builder that made it, and would lose the steps since; write it as a getter`;
    return guardedView(value, (work) => lend(source, source, problem, work));
  };

  const functionForCopy = (path: readonly string[], own: Method, remade: unknown): unknown => {
    const lender = lenders.get(own);
    if (lender) return lendingSteps(lender.tied, lender.owner as Instance, copy, lend);
    const isRemade = String(remade) === String(own) && (remade as Method).name === own.name;
    if (isRemade && !text.hasParameters) return remade;
    const method = Reflect.get(subclass.prototype, path.join('.'));
    const isBound = typeof method === 'function' && own.name === `bound ${method.name}`;
    if (isBound && own.length === method.length) return method.bind(copy);
    if (isBound || (isRemade && text.usesInstance(own))) {
      if (!isBound && !text.usesConstructorVariable(own, () => [...functionsIn(made), ...methods()]))
        return remade;
      warn(path, 'a method');
      return lendingSteps(own, source, copy, lend);
    }
    if (text.isTiedToInstance(own)) return refusingSteps(path.join('.'), own, source, base, lend);
    // A function that is written outside the class may have been made around the instance, as by `usersOf(this)`.
    const isMadeElsewhere = !copies.has(source) && !text.includes(own);
    if (isMadeElsewhere && (text.passesInstance() || text.mentionsInstance(path[0] as string)))
      warn(path.slice(0, 1), path.length > 1 ? 'a getter' : 'a method');
    return own;
  };

  const forCopy = (path: readonly string[], value: unknown, remade: unknown): unknown => {
    if (value === source) return copy;
    if (typeof value === 'function') return functionForCopy(path, value as Method, remade);
    if (!isObject(value)) return value;
    if (value.constructor === Object && !isView(value) && path.length <= MAX_DEPTH)
      return groupForCopy(path, value, remade);
    const [item] = Array.isArray(value) || value instanceof Map ? value.values() : [value];
    if ((isFunction(item) || item instanceof base) && text.mentionsInstance(path[0] as string))
      warn(path, 'a getter');
    return isRecord(value) ? objectForCopy(path, value) : value;
  };

  /** A group of functions, as in `users = { list: () => this.get('/users') }`, is copied if any of them changes. */
  const groupForCopy = (path: readonly string[], group: object, remade: unknown): object => {
    const twins = isObject(remade) ? Object.getOwnPropertyDescriptors(remade) : {};
    const changes = Object.entries(Object.getOwnPropertyDescriptors(group))
      .map(([key, { value }]) => [key, forCopy([...path, key], value, twins[key]?.value), value])
      .filter(([, next, value]) => !Object.is(next, value));
    return changes.length > 0 ? { ...group, ...Object.fromEntries(changes) } : group;
  };

  Object.assign(copy, source);
  for (const [name, value] of Object.entries(source))
    Reflect.set(copy, name, forCopy([name], value, made[name]));
  const hasOwnClone = Reflect.get(source, 'cloneInstance') !== Reflect.get(base.prototype, 'cloneInstance');
  if (constructed && text.hasParameters && !hasOwnClone && !copies.has(source))
    for (const method of methods().filter(usesPrivates))
      warnOnce(
        `"${(method as Method).name}" uses #private members, which each step resets as if the constructor had no arguments; override cloneInstance()`,
      );
  copies.add(copy);
  return copy;
}
