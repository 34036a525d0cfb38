import { isObject } from '../util/values.js';

/** A path parameter whose slashes stay. */
export interface Segments {
  /** The text as it was given. */
  readonly segments: string;
  /** The same text, for wherever else it is written. */
  toJSON(): string;
}

// A registered symbol, so that the ESM and CommonJS builds know each other's.
const BRAND = Symbol.for('reqwright.segments');

/**
 * Marks a path parameter that holds slashes, such as a file's path or a git ref. Each segment is encoded by itself;
 * `build()` refuses one that is empty, `.` or `..`.
 */
export function segments(text: string): Segments {
  const written = () => text;
  return Object.freeze({ segments: text, toJSON: written, toString: written, [BRAND]: true });
}

export function isSegments(value: unknown): value is Segments {
  return isObject(value) && BRAND in value;
}
