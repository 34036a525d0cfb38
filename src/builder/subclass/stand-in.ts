// Some members of a subclass can run only on the instance that the constructor made: they close over that instance, or
// read its `#private` members. While such a member runs for a later copy, that copy stands in for the first instance.

import { TransientContext } from '../../runtime/transient-context.js';
import { hasMethod, isObject, isRecord, kindOf } from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import { type Recorder, TAKE_STEP } from '../draft.js';
import type { Method } from './class-text.js';
import { redirectedView } from './member-views.js';

export interface StandIn {
  readonly first: object;
  readonly copy: object;
  /** Names the member, and the form in which it would not depend on the first instance. */
  readonly advice: string;
  /** True if a step on the first instance is refused, and not taken on the copy. */
  readonly refusesSteps: boolean;
}

const MAX_DEPTH = 3;
const context = new TransientContext<StandIn>();
const targets = new WeakMap<object, object>();
const forwarding = new WeakSet<object>();

/** The function or object behind a view, or else the value itself. */
export const targetOf = <Value>(value: Value): Value => (targets.get(value as object) as Value) ?? value;

const holdsFunction = (value: unknown, depth = 0): boolean =>
  typeof value === 'function' ||
  (isObject(value) &&
    value.constructor === Object &&
    depth < MAX_DEPTH &&
    Object.values(value).some((each) => holdsFunction(each, depth + 1)));

/** A view of a function, or of an object's methods, in which each call goes through `run`. */
function viewOf<Target extends object>(target: Target, run: (work: () => unknown) => unknown): Target {
  // A proxy must show a frozen property as it is.
  const shown = Object.isFrozen(target) && typeof target !== 'function' ? { ...target } : target;
  const view: Target = new Proxy<Target>(shown, {
    apply: (_, self, values) => run(() => Reflect.apply(target as Method, self, values)),
    get(_, key) {
      const member: unknown = Reflect.get(target, key);
      if (typeof target === 'function' || key === 'constructor') return member;
      if (key === Symbol.asyncIterator && hasMethod(target, 'next')) return () => view;
      if (typeof member === 'function')
        return (...values: unknown[]) => run(() => member.apply(target, values));
      return isRecord(member) && (member.constructor !== Object || holdsFunction(member))
        ? viewOf(member, run)
        : member;
    },
    set: (_, key, value) => Reflect.set(target, key, value),
  });
  targets.set(view, target);
  return view;
}

/** Makes the first instance's properties those of its stand-in, for as long as it has one. */
function forwardProperties(first: object): void {
  if (forwarding.has(first)) return;
  forwarding.add(first);
  for (const [name, { value, writable }] of Object.entries(Object.getOwnPropertyDescriptors(first))) {
    const own = { [name]: value };
    const holder = () =>
      context.value?.first === first && !context.value.refusesSteps ? context.value.copy : own;
    const accessors = {
      get: () => Reflect.get(holder(), name),
      set: (next: unknown) => Reflect.set(holder(), name, next),
    };
    if (writable) Reflect.defineProperty(first, name, accessors);
  }
}

/** Runs a member of the first instance for a copy. What the member returns may hold the first instance too. */
export function runFor(standIn: StandIn, work: () => unknown): unknown {
  const { first, copy } = standIn;
  if (!standIn.refusesSteps) forwardProperties(first);
  const result = context.run(standIn, work);
  if (result === first) return copy;
  // The context handles a rejection, so the caller gets a promise that still reports an unhandled one.
  if (kindOf(result) === 'Promise')
    return Object.assign(
      (result as Promise<unknown>).then(),
      Object.fromEntries(Object.entries(result as object)),
    );
  if (holdsFunction(result) || kindOf(result) === 'AsyncGenerator')
    return memberFor(standIn, result as object);
  return (isRecord(result) && redirectedView(result, first, copy)) || result;
}

/** A function or an object of the first instance, as a member of a copy. */
export function memberFor<Member extends object>(standIn: StandIn, member: Member): Member {
  return viewOf(member, (work) => runFor(standIn, work));
}

export const hasStandIn = (): boolean => context.value !== undefined;

/** Calls a builder's method while some member runs for a copy. */
export function callWithStandIn(
  method: Method,
  builder: object,
  values: unknown[],
  isTerminal: boolean,
): unknown {
  const { first, copy, advice, refusesSteps } = context.value as StandIn;
  let self = builder === first ? copy : builder;
  if (builder === first && refusesSteps) {
    const refuse: Recorder = (_, problems) => void problems.push(advice);
    self = context.exit(() => (copy as { [TAKE_STEP](recorder: Recorder): object })[TAKE_STEP](refuse));
  } else if (builder === first) warnOnce(advice);
  if (!isTerminal) return method.apply(self, values);
  // A hook of the call may use the first instance on purpose, as a token provider does.
  const result = context.exit(() => method.apply(self, values));
  const isLazy = typeof result === 'function' || kindOf(result) === 'AsyncGenerator';
  return isLazy ? viewOf(result as object, (work) => context.exit(work)) : result;
}
