// A subclass may hand itself to an object, as in `this.users = new Users(this)`. All later instances share that object
// and its state, each through a view.

import { isRecord } from '../../util/values.js';
import { usesPrivates } from './class-text.js';

const MAX_DEPTH = 3;

/** What each view shows. `owner` is the builder that the object holds, if the view puts another in its place. */
const views = new WeakMap<object, { readonly target: object; readonly owner?: object }>();

export function isView(value: object): boolean {
  return views.has(value);
}

/** True if the object holds the builder in a property, and has no way to it that a view could not see. */
function showsBuilder(value: unknown, builder: object, depth = 0): value is object {
  if (!isRecord(value) || depth === MAX_DEPTH || value instanceof builder.constructor) return false;
  const members = Object.values(value);
  const hasPrivates = value.constructor !== Object && usesPrivates(value.constructor);
  if (hasPrivates || members.some((member) => typeof member === 'function')) return false;
  return members.some((member) => member === builder || showsBuilder(member, builder, depth + 1));
}

/** A view in which the object seems to hold `to` in place of `from`; `undefined` if that cannot be done. */
export function redirectedView(object: object, from: object, to: object): object | undefined {
  const { target, owner } = views.get(object) ?? { target: object, owner: from };
  if (!owner || !showsBuilder(target, owner)) return undefined;
  const view = new Proxy(target, {
    get(_, key, receiver) {
      const member: unknown = Reflect.get(target, key, receiver);
      // A proxy must show a frozen property as it is.
      if (Object.isFrozen(target)) return member;
      return member === owner ? to : (isRecord(member) && redirectedView(member, owner, to)) || member;
    },
  });
  views.set(view, { target, owner });
  return view;
}

/** A view in which each method is run by `run`. */
export function guardedView(target: object, run: (work: () => unknown) => unknown): object {
  if (Object.isFrozen(target)) return target;
  const view = new Proxy(target, {
    get(_, key) {
      const member: unknown = Reflect.get(target, key);
      if (typeof member === 'function' && key !== 'constructor')
        return (...values: unknown[]) => run(() => member.apply(target, values));
      return isRecord(member) && member.constructor !== Object ? guardedView(member, run) : member;
    },
    set: (_, key, value) => Reflect.set(target, key, value),
  });
  views.set(view, { target });
  return view;
}
