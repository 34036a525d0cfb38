import { describe, isCount, isRecord, type PropertiesOf, remember, shortened } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';
import { encodeComponent } from './query.js';
import { isSegments } from './segments.js';
import { scalarText, type TextValue, whyNotScalar, writtenValue } from './text-value.js';

/** The value of a placeholder. An array is joined by commas. */
export type PathValue = TextValue | readonly TextValue[];

/** Values for the `{name}` placeholders of a URL. */
export type PathParameters = Readonly<Record<string, PathValue>>;

/** The names of the placeholders in a URL. Braces around other text, such as JSON, are no placeholder. */
export type PlaceholderNames<Url extends string> = Url extends `${string}{${infer Name}}${infer Rest}`
  ? Name extends `${string}{${infer Inner}`
    ? PlaceholderNames<`{${Inner}}${Rest}`>
    :
        | Exclude<Name, '' | `${string}${'"' | "'" | ':' | ',' | ' ' | '/' | '='}${string}`>
        | PlaceholderNames<Rest>
  : never;

/**
 * The argument after a URL: exactly its placeholders, or any values if the URL is known only at run time. It is a
 * look-up rather than a condition, so that a URL whose type is a type parameter is judged by its constraint.
 */
export type ParametersFor<Url extends string, Values = PathParameters> =
  | {
      named: [parameters: { readonly [Name in PlaceholderNames<Url>]: PathValue }];
      free: [parameters?: PathParameters | PropertiesOf<Values, PathValue>];
      none: [];
    }[Url extends unknown
      ? [PlaceholderNames<Url>] extends [never]
        ? Record<never, never> extends Record<Url, true>
          ? 'free'
          : 'none'
        : 'named'
      : never]
  // Said again because `Values` cannot be inferred through a look-up, and for a URL of no known type.
  | (string extends Url ? [parameters?: PropertiesOf<Values, PathValue>] : never);

// The same rule as in PlaceholderNames.
export const PLACEHOLDER = /\{([^"':, {}/=]+)\}/;
const ENDS_IN_AUTHORITY = /^(?:https?:)?[/\\]{2}[^/\\?#]*$/i;

const MAX_CACHED_URLS = 256;
const piecesByUrl = new Map<string, string[]>();

/** Text and placeholder names in turn. A service fills the same few templates over and over. */
function piecesOf(url: string): string[] {
  let pieces = piecesByUrl.get(url);
  if (!pieces) {
    pieces = url.split(PLACEHOLDER);
    remember(piecesByUrl, url, pieces, MAX_CACHED_URLS);
  }
  return pieces;
}

/** Path parameters that have been through `writtenValue()`. */
export type CapturedParameters = Readonly<Record<string, unknown>>;

const WHERE_DATA_GOES =
  'the second argument of a verb fills only {placeholders}; data goes to json() or query()';
// What axios, ky and got take in that place.
const OPTIONS_OF_OTHERS = new Set(['params', 'searchParams', 'query', 'headers', 'data', 'body', 'json']);

export function captureParameters(given: unknown): CapturedParameters | undefined {
  if (given === undefined || given === null) return undefined;
  if (!isRecord(given) && !Array.isArray(given)) {
    warnOnce(`${describe(given)} is ignored, as ${WHERE_DATA_GOES}`);
    return undefined;
  }
  const parameters: Record<string, unknown> = { ...given };
  for (const name in parameters) {
    const value = parameters[name];
    if (!isSegments(value))
      parameters[name] = Array.isArray(value) ? value.map(writtenValue) : writtenValue(value);
  }
  return parameters;
}

/** Tells of values that no placeholder takes. They are mostly a body or options, in the place where axios has them. */
export function checkUnused(url: string, values: CapturedParameters, problems: string[]): void {
  const pieces = url.includes('{') ? piecesOf(url) : [];
  let unused: string[] | undefined;
  for (const name in values) {
    const value = values[name];
    if (value === undefined || pieces.some((piece, index) => index % 2 === 1 && piece === name)) continue;
    // Beside placeholders it may be the rest of a whole entity, which is passed for its id.
    if (
      ((isRecord(value) && !isSegments(value)) || Array.isArray(value)) &&
      (pieces.length <= 1 || OPTIONS_OF_OTHERS.has(name))
    )
      problems.push(`"${name}" would not be sent, as ${WHERE_DATA_GOES}`);
    else unused = unused?.length === 5 ? unused : [...(unused ?? []), `"${shortened(name, 40)}"`];
  }
  if (unused && problems.length === 0)
    warnOnce(`${unused.join(', ')} will not be sent, as ${WHERE_DATA_GOES}`);
}

/** Replaces each placeholder with its value, encoded so that it stays within its own part of the URL. */
export function fillPlaceholders(
  url: string,
  values: CapturedParameters | undefined,
  problems: string[],
): string {
  if (!url.includes('{')) return url;
  const pieces = piecesOf(url);
  let filled = pieces[0] as string;
  for (let index = 1; index < pieces.length; index += 2) {
    const name = pieces[index] as string;
    const value = values?.[name];
    filled += isCount(value) ? value : encodedParameter(name, value, filled, problems);
    filled += pieces[index + 1];
  }
  return filled;
}

/** The values that a parameter is made of, and what stands between them. */
function itemsOf(value: unknown): readonly [items: readonly unknown[], separator: string] {
  if (Array.isArray(value) && value.length > 0) return [value, ','];
  if (!isSegments(value)) return [[Array.isArray(value) ? '' : value], ''];
  return [typeof value.segments === 'string' ? value.segments.split('/') : [value.segments], '/'];
}

function encodedParameter(name: string, value: unknown, before: string, problems: string[]): string {
  const [items, separator] = itemsOf(value);
  let encoded = '';
  for (const item of items) {
    const text = scalarText(item);
    // Nothing that is joined can be part of a host.
    const fault = faultIn(
      item,
      text && items.length > 1 && ENDS_IN_AUTHORITY.test(before) ? separator : text,
      before,
    );
    if (fault !== undefined) {
      problems.push(`the URL parameter {${name}} ${items.length > 1 ? 'has a part that ' : ''}${fault}`);
      return name;
    }
    encoded += (encoded && separator) + encodeComponent(text as string);
  }
  return encoded;
}

function faultIn(value: unknown, text: string | undefined, before: string): string | undefined {
  if (value === undefined) return 'has no value; pass it after the URL, or write a literal brace as %7B';
  if (text === undefined) return whyNotScalar(value);
  if (text === '' || text === '.' || text === '..') {
    return `is "${text}", which would point at another resource; pass a real value`;
  }
  if (ENDS_IN_AUTHORITY.test(before) && !/^[a-z0-9-]+$/i.test(text)) {
    return 'is part of the host, so it can hold only letters, digits and hyphens';
  }
  return undefined;
}
