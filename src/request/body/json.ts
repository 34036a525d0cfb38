import { describe, isObject, kindOf, messageOf } from '../../util/values.js';
import { hidesItsData } from '../text-value.js';

/** Turns a value into JSON text. */
export type JsonSerializer = (value: unknown) => string | undefined;

/** Serialises a value, or gives `undefined` after adding a problem. */
export function jsonText(value: unknown, serialize: JsonSerializer, problems: string[]): string | undefined {
  let fault: string | undefined;
  try {
    const text = serialize(value);
    if (serialize !== JSON.stringify)
      fault = typeof text === 'string' ? undefined : `the serializer gave ${describe(text)}`;
    else if (text === undefined) fault = `it is ${describe(value)}`;
    else fault = findLoss(value);
    if (fault === undefined) return text;
  } catch (error) {
    fault = messageOf(error).split('\n', 1)[0];
  }
  problems.push(`json() cannot hold this value (${fault}); convert it to plain data first`);
  return undefined;
}

/** JSON.stringify quietly writes `null`, `{}` or a part of an object for what it cannot hold. */
function findLoss(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : `it has ${value}`;
  if (!isObject(value)) return undefined;
  if (typeof value.toJSON === 'function')
    return kindOf(value) === 'Date' && value.toJSON() === null ? 'it has an invalid Date' : undefined;
  const members = Array.isArray(value) ? value : Object.values(value);
  if (members !== value && value.constructor !== Object && isOpaque(value))
    return `it has ${describe(value)}`;
  if (members !== value && members.length === 0 && hidesItsData(value))
    return 'it has an object whose data cannot be seen';
  for (const member of members) {
    const loss = findLoss(member);
    if (loss !== undefined) return loss;
  }
  return undefined;
}

function isOpaque(value: object): boolean {
  if (/^(?:Error|DOMException)$/.test(kindOf(value))) return !Object.keys(value).includes('message');
  return /^(?:Map|Set|Promise|Blob|File|FormData|URLSearchParams|Headers|ArrayBuffer)$/.test(kindOf(value));
}
