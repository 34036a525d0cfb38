// Each step makes a new instance, but an arrow function in a subclass keeps the `this` of the first instance. If the
// constructor can be run again, the copy gets its own arrow functions. If not, such a function would silently lose
// the steps before it, so it is made to refuse. Only a function's source text shows whether it holds on to `this`.
import { InvalidRequestError } from '../results/errors.js';
import { isObject, isRecord } from '../util/values.js';
import { guardedView, isView, redirectedView } from './member-views.js';

type Class = new () => object;
type Method = (...values: unknown[]) => unknown;

/** Runs some work while each step on an instance records a problem. */
export type RefuseSteps<Instance> = (instance: Instance, problem: string, work: () => unknown) => unknown;

let isConstructing = false;

/** The subclass and those between it and the base. */
function levelsOf(subclass: Class, base: Class): Class[] {
  return subclass === base ? [] : [subclass, ...levelsOf(Object.getPrototypeOf(subclass), base)];
}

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

// Compilers write `_this` when they turn an arrow function into older JavaScript. A bound function shows no source.
const USES_THIS = /(?:\b|_)this\b|^function \w*\(\) \{ \[native code\] \}$/;

/** What a subclass's own text tells of the functions that its instances hold. */
class ClassText {
  readonly #text: string;

  constructor(subclass: Class, base: Class) {
    this.#text = levelsOf(subclass, base).join('\n');
  }

  /** True if the constructor has parameters, even optional ones, which a function may close over. */
  get hasParameters(): boolean {
    return /\bconstructor\s*\(\s*[^)\s]|\barguments\b|^function \w*\(\s*[^)\s]/m.test(this.#text);
  }

  /** True if the class passes `this` on: anywhere, or to what makes this property, as in `users = new Users(this)`. */
  passesInstance(name?: string): boolean {
    const start = name
      ? String.raw`\b${name.replace(/\W/g, '\\$&')}(?:\s*[=:]|["'],)\s*(?:new )?[\w$.]+(?=\()[^;\n]*`
      : '';
    return new RegExp(String.raw`${start}[(,:]\s*this\s*[,)}]`).test(this.#text);
  }

  /** True if the function uses `this`, or another name for it, as after `const self = this`. */
  usesInstance(value: Method): boolean {
    const source = String(value);
    const aliases = [...this.#text.matchAll(/(\w+)\s*=\s*this\s*[;,\n]/g)];
    return USES_THIS.test(source) || aliases.some(([, alias]) => new RegExp(`\\b${alias}\\.`).test(source));
  }

  /** True for a function that the subclass made around its own instance, as opposed to one that it was given. */
  isTiedToInstance(value: Method): boolean {
    const source = String(value);
    const hasOwnThis =
      USES_THIS.test(source) && /^(?:async )?function\b|^(?:async )?\w+\s*\([^)]*\)\s*\{/.test(source);
    return !hasOwnThis && this.usesInstance(value) && this.#text.includes(source);
  }
}

/** Wraps a function that is tied to the first instance, so that any step it takes there is refused. */
function refusingSteps<Instance>(
  name: string,
  tied: Method,
  owner: Instance,
  base: Class,
  refuse: RefuseSteps<Instance>,
): Method {
  const problem = `"${name}" is an arrow function in a subclass with constructor parameters, and would lose the steps before it; write it as a method`;
  const source = String(tied);
  const takesSteps = [...source.matchAll(/\bthis\.(\w+)\(/g)].some(
    ([, called = '']) => called in base.prototype,
  );
  // An async function may take its steps after it has returned, when `refuse` no longer holds.
  if (takesSteps && /^async\b|\.then\(/.test(source))
    return () => Promise.reject(new InvalidRequestError({ method: '', url: '' }, [problem]));
  return (...values) => refuse(owner, problem, () => tied(...values));
}

/** Another instance of a builder's subclass, with the same properties. */
export function copyOfSubclass<Instance extends object>(
  source: Instance,
  base: Class,
  refuse: RefuseSteps<Instance>,
): Instance {
  const subclass = source.constructor as Class;
  const copy: object = construct(subclass, base) ?? Reflect.construct(base, [], subclass);
  const made = new Map(Object.entries(copy));
  let text: ClassText | undefined;

  /** An object such as `new Users(this)` is given the copy if it can be, and else is made to refuse. */
  const objectForCopy = (name: string, value: object): unknown => {
    text ??= new ClassText(subclass, base);
    if (!text.passesInstance()) return value;
    const redirected = redirectedView(value, source, copy);
    if (redirected || isView(value) || !text.passesInstance(name.split('.').at(-1)))
      return redirected ?? value;
    const problem = `"${name}" keeps the builder that made it, and would lose the steps since; write it as a getter`;
    return guardedView(value, (work) => refuse(source, problem, work));
  };

  const forCopy = (name: string, value: unknown, remade: unknown): unknown => {
    if (value === source) return copy;
    if (typeof value !== 'function') return isRecord(value) ? objectForCopy(name, value) : value;
    text ??= new ClassText(subclass, base);
    const own = value as Method;
    const isRemade = String(remade) === String(own) && (remade as Method).name === own.name;
    if (isRemade && (!text.hasParameters || text.usesInstance(own))) return remade;
    const method = Reflect.get(subclass.prototype, name);
    if (typeof method === 'function' && own.name === `bound ${method.name}`) return method.bind(copy);
    return text.isTiedToInstance(own) ? refusingSteps(name, own, source, base, refuse) : own;
  };

  /** A group of functions, as in `users = { list: () => this.get('/users') }`, is copied if any of them changes. */
  const groupForCopy = (name: string, group: Record<string, unknown>): object => {
    const remade = made.get(name) as Record<string, unknown> | undefined;
    const changes = Object.entries(Object.getOwnPropertyDescriptors(group))
      .map(([key, { value }]) => [
        key,
        forCopy(`${name}.${key}`, value, typeof value === 'function' && remade?.[key]),
        value,
      ])
      .filter(([, next, value]) => !Object.is(next, value));
    return changes.length > 0 ? { ...group, ...Object.fromEntries(changes) } : group;
  };

  Object.assign(copy, source);
  for (const [name, value] of Object.entries(source)) {
    const isGroup = isObject(value) && value.constructor === Object && !isView(value);
    Reflect.set(copy, name, isGroup ? groupForCopy(name, value) : forCopy(name, value, made.get(name)));
  }
  return copy as Instance;
}
