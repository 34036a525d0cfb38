import { InvalidRequestError } from '../errors.js';

type Class = new () => object;
type Method = (...values: unknown[]) => unknown;

/** Runs some work while each step on an instance records a problem. */
export type RefuseSteps<Instance> = (instance: Instance, problem: string, work: () => unknown) => unknown;

let isConstructing = false;

/** The subclass and those between it and the base. */
function levelsOf(subclass: Class, base: Class): Class[] {
  return subclass === base ? [] : [subclass, ...levelsOf(Object.getPrototypeOf(subclass), base)];
}

/** A new instance, with its `#private` members and arrow functions. A constructor's arguments are gone by now. */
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

// `_this` is what compilers write for it in older JavaScript.
const USES_THIS = /(?:\b|_)this\b|^function \w*\(\) \{ \[native code\] \}$/;

/** True for a function that the subclass made around its own instance, as opposed to one that it was given. */
function isTiedToInstance(value: Method, subclass: Class, base: Class): boolean {
  const source = String(value);
  return (
    USES_THIS.test(source) &&
    !/^(?:async )?function\b/.test(source) &&
    levelsOf(subclass, base).some((level) => String(level).includes(source))
  );
}

/** Such a function stays with the instance that made it, where the steps that follow are missing. */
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
  // Its steps may come after it has returned, out of reach of the other way.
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
  Object.assign(copy, source);

  for (const [name, value] of Object.entries(source)) {
    if (typeof value !== 'function') continue;
    const remade = made.get(name);
    const method = Reflect.get(subclass.prototype, name);
    if (USES_THIS.test(String(value)) && String(remade) === String(value) && remade.name === value.name)
      Reflect.set(copy, name, remade);
    else if (typeof method === 'function' && value.name === `bound ${method.name}`)
      Reflect.set(copy, name, method.bind(copy));
    else if (isTiedToInstance(value, subclass, base))
      Reflect.set(copy, name, refusingSteps(name, value, source, base, refuse));
  }
  return copy as Instance;
}
