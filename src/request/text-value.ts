// What a user's value becomes as text: in a query, a form, a multipart field, a path or a header.
import { describe, hasMethod, isObject, isRecord, kindOf } from '../util/values.js';

/** A value with one obvious text form. A `Date` is written in ISO 8601. */
export type Scalar = string | number | boolean | bigint | Date;

/**
 * A scalar, or an object with a `toJSON()` that gives one. At run time, an object with its own `toString()` works
 * too.
 */
export type TextValue = Scalar | { toJSON(): unknown };

/** The prototypes of an object that are not the root of its realm. */
function prototypesOf(value: object): object[] {
  const prototypes: object[] = [];
  for (let level = Object.getPrototypeOf(value); level && Object.getPrototypeOf(level); ) {
    prototypes.push(level);
    level = Object.getPrototypeOf(level);
  }
  return prototypes;
}

function jsonOf(value: object, json: unknown): unknown {
  if (json === value)
    return hidesItsData(value)
      ? value
      : Object.fromEntries(Object.entries(value).filter(([name]) => name !== 'toJSON'));
  return (kindOf(json) === 'Date' ? (json as Date).toJSON() : json) ?? value;
}

/** An object's `toJSON()`, else the result of a `toString()` of its own. Any other value stands for itself. */
export function writtenValue(value: unknown): unknown {
  // Those of arrays and bytes describe the container.
  if (!isObject(value) || Array.isArray(value) || ArrayBuffer.isView(value)) return value;
  if (typeof value.toJSON === 'function') return jsonOf(value, value.toJSON());
  const hasOwnText =
    hasMethod(value, 'toString') &&
    [value, ...prototypesOf(value)].some((level) => Object.hasOwn(level, 'toString'));
  const toPrimitive: unknown = Reflect.get(value, Symbol.toPrimitive);
  const text: unknown = hasOwnText
    ? value.toString()
    : typeof toPrimitive === 'function'
      ? toPrimitive.call(value, 'string')
      : undefined;
  return text === undefined || String(text).startsWith('[object ') ? value : text;
}

const isInheritedData = ({ enumerable, value }: PropertyDescriptor) =>
  enumerable && typeof value !== 'function';

/** True for an object that has state, but none in properties that can be listed. Writing it would drop it. */
export function hidesItsData(value: object): boolean {
  if (Object.keys(value).length > 0) return false;
  if (
    prototypesOf(value).some((level) =>
      Object.values(Object.getOwnPropertyDescriptors(level)).some(isInheritedData),
    )
  )
    return true;
  if (value.constructor === Object) return false;
  const hides = (level: object) =>
    /(?:^|[\s{;.])#[\w$]/.test(String(level.constructor)) ||
    Object.values(Object.getOwnPropertyDescriptors(level)).some(({ get }) => get);
  return Reflect.ownKeys(value).length > 0 || prototypesOf(value).some(hides);
}

/** True for an object that is written property by property. It must have been through `writtenValue()`. */
export function isDataRecord(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && !hasMethod(value, 'toJSON') && !hidesItsData(value);
}

/** The text of a value that has been through `writtenValue()`; `undefined` if it would not arrive as it was meant. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value.isWellFormed() ? value : undefined;
  const isScalar = Number.isFinite(value) || typeof value === 'boolean' || typeof value === 'bigint';
  return isScalar ? String(value) : undefined;
}

/** True for an instance of a class that has methods, and no properties. */
export function hasOnlyMethods(value: object): boolean {
  return (
    Object.keys(value).length === 0 && prototypesOf(value).some((level) => Reflect.ownKeys(level).length > 1)
  );
}

export const HIDDEN_DATA =
  'is an object whose data cannot be seen; give it a toJSON() or toString() that returns its value';

/** Says why `scalarText()` refused a value. */
export function whyNotScalar(value: unknown): string {
  if (typeof value === 'string') return 'has half of a surrogate pair; repair it with toWellFormed()';
  if (kindOf(value) === 'Date') return 'is an invalid Date; pass a valid one';
  if (isRecord(value) && !isDataRecord(value)) return HIDDEN_DATA;
  return `is ${describe(value)}; pass a string, a finite number, a boolean, a bigint or a Date`;
}
