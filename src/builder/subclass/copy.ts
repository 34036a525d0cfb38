// Each step makes a new instance, but a subclass's arrow functions and `#private` members belong to one instance. If the
// constructor has no parameters it is run again, and the copy has its own. Otherwise only the first instance has the
// right values, so its members run there, with the copy standing in for it.

import { isFunction, isObject, isRecord } from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import { type Class, type ClassText, type Method, textOf } from './class-text.js';
import { isView, redirectedView } from './member-views.js';
import type { StandIn } from './stand-in.js';
import { memberFor, runFor, targetOf } from './stand-in.js';

const MAX_DEPTH = 3;
const firstInstances = new WeakMap<object, object>();
let isConstructing = false;

/** A new instance with its own `#private` members and arrow functions, unless the constructor needs arguments. */
function construct(subclass: Class, { levels }: ClassText): object | undefined {
  // A constructor that calls a step would otherwise never return.
  if (isConstructing || levels.some(({ length }) => length > 0)) return undefined;
  isConstructing = true;
  try {
    return new subclass();
  } catch {
    return undefined;
  } finally {
    isConstructing = false;
  }
}

/** Gives a copy the members of the instance that it is made from. */
class Copier {
  readonly #first: object;

  constructor(
    private readonly source: object,
    private readonly copy: object,
    private readonly base: Class,
    private readonly text: ClassText,
  ) {
    this.#first = firstInstances.get(source) ?? source;
    firstInstances.set(copy, this.#first);
  }

  run(): void {
    const { source, copy, text } = this;
    const remade = { ...copy } as Record<string, unknown>;
    Object.assign(copy, source);
    for (const [name, value] of Object.entries(source)) {
      const method = typeof value === 'function' && Reflect.get(source.constructor.prototype, name);
      const isBound = typeof method === 'function' && value.name === `bound ${method.name}`;
      const member = isBound
        ? this.#forPrivates(name, method).bind(copy)
        : this.#memberForCopy([name], value, remade[name]);
      Reflect.set(copy, name, member);
    }
    for (const [name, descriptor] of text.privateUsers) {
      if (Object.hasOwn(copy, name)) continue;
      const parts = Object.entries(descriptor).map(([part, code]) => [
        part,
        isFunction(code) ? this.#forPrivates(name, code) : code,
      ]);
      Object.defineProperty(copy, name, Object.fromEntries(parts));
    }
  }

  #standIn(path: readonly string[], what: string, refusesSteps: boolean): StandIn {
    return { first: this.#first, copy: this.copy, advice: `"${path.join('.')}" ${what}`, refusesSteps };
  }

  /** A method that reads `#private` members runs where the constructor's arguments have set those members. */
  #forPrivates(name: string, method: Method): Method {
    if (!this.text.privateUsers.has(name)) return method;
    const what =
      'reads #private members of the first instance, and may lose the steps since; override cloneInstance()';
    const standIn = this.#standIn([name], what, false);
    return Object.defineProperty(
      (...values: unknown[]) => runFor(standIn, () => method.apply(standIn.first, values)),
      'name',
      { value: method.name },
    );
  }

  /** `remade` is what running the constructor again has put in the member's place. */
  #memberForCopy(path: readonly string[], given: unknown, remade: unknown): unknown {
    const value = targetOf(given);
    if (value === this.source) return this.copy;
    if (typeof value === 'function') return this.#functionForCopy(path, value as Method, remade);
    if (!isObject(value)) return value;
    const [{ text }, name] = [this, path.at(-1) as string];
    const keeps = 'keeps the builder that made it, and';
    if (value.constructor === Object && !isView(value)) {
      if (text.hasParameters && text.passesInstance(name))
        return memberFor(
          this.#standIn(path, `${keeps} may lose the steps since; write it as a getter`, false),
          value,
        );
      return path.length > MAX_DEPTH ? value : this.#groupForCopy(path, value, remade);
    }
    if (isRecord(value) && !(value instanceof this.base) && text.passesInstance()) {
      const redirected = redirectedView(value, this.source, this.copy);
      if (redirected || isView(value) || !text.passesInstance(name)) return redirected ?? value;
      return memberFor(
        this.#standIn(path, `${keeps} would lose the steps since; write it as a getter`, true),
        value,
      );
    }
    const items = Array.isArray(value) || value instanceof Map ? [...value.values()].slice(0, 8) : [value];
    if (items.some((item) => isFunction(item) || item instanceof this.base) && text.mentionsInstance(name))
      warnOnce(`"${path.join('.')}" ${keeps} may lose the steps since; write it as a getter`);
    return value;
  }

  #functionForCopy(path: readonly string[], own: Method, remade: unknown): unknown {
    const { text } = this;
    const isRemade = String(remade) === String(own) && (remade as Method).name === own.name;
    if (isRemade && !text.hasParameters) return remade;
    const what = 'is an arrow function in a subclass with constructor parameters, and';
    if (!isRemade && text.isTiedToInstance(own))
      return memberFor(
        this.#standIn(path, `${what} would lose the steps before it; write it as a method`, true),
        own,
      );
    const isMadeHere = isRemade || text.mentionsInstance(path.at(-1) as string);
    return isMadeHere
      ? memberFor(
          this.#standIn(path, `${what} may lose the steps before it; write it as a method`, false),
          own,
        )
      : own;
  }

  /** A group, as in `users = { list: () => this.get('/users') }`, is copied if any of its members changes. */
  #groupForCopy(path: readonly string[], group: object, remade: unknown): object {
    const twins = isObject(remade) ? Object.getOwnPropertyDescriptors(remade) : {};
    const changes = Object.entries(Object.getOwnPropertyDescriptors(group))
      .map(([key, { value }]) => [key, this.#memberForCopy([...path, key], value, twins[key]?.value), value])
      .filter(([, next, value]) => !Object.is(next, value));
    return changes.length > 0 ? { ...group, ...Object.fromEntries(changes) } : group;
  }
}

/** Another instance of a builder's subclass, with the same properties. */
export function copyOfSubclass<Instance extends object>(source: Instance, base: Class): Instance {
  const subclass = source.constructor as Class;
  const text = textOf(subclass, base);
  const copy: object = construct(subclass, text) ?? Reflect.construct(base, [], subclass);
  new Copier(source, copy, base, text).run();
  return copy as Instance;
}
