import { describe, isObject, kindOf, messageOf } from '../../values.js';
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
    // JSON.stringify quietly writes `null` or `{}` for what it cannot hold, so only such text needs a look.
    else if (text.includes('null') || text.includes('{}')) fault = findLoss(value);
    if (fault === undefined) return text;
  } catch (error) {
    fault = messageOf(error).split('\n', 1)[0];
  }
  problems.push(`json() cannot hold this value (${fault}); convert it to plain data first`);
  return undefined;
}

function findLoss(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : `it has ${value}`;
  if (!isObject(value) || typeof value.toJSON === 'function') return undefined;
  if (!Array.isArray(value) && value.constructor !== Object && isOpaque(value)) {
    return `it has ${describe(value)}`;
  }
  if (!Array.isArray(value) && hidesItsData(value)) return 'it has an object whose data cannot be seen';
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    const loss = findLoss(member);
    if (loss !== undefined) return loss;
  }
  return undefined;
}

function isOpaque(value: object): boolean {
  return /^(?:Map|Set|Promise|Blob|File|FormData|URLSearchParams|Headers|ArrayBuffer)$/.test(kindOf(value));
}
