import { isCount, type PropertiesOf, remember } from '../values.js';
import { encodeComponent, type Scalar, scalarText, whyNotScalar } from './query.js';

/** Values for the `{name}` placeholders of a URL. */
export type PathParameters = Readonly<Record<string, Scalar>>;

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
      named: [parameters: { readonly [Name in PlaceholderNames<Url>]: Scalar }];
      free: [parameters?: PathParameters | PropertiesOf<Values, Scalar>];
      none: [];
    }[Url extends unknown
      ? [PlaceholderNames<Url>] extends [never]
        ? Record<never, never> extends Record<Url, true>
          ? 'free'
          : 'none'
        : 'named'
      : never]
  // Said again because `Values` cannot be inferred through a look-up, and for a URL of no known type.
  | (string extends Url ? [parameters?: PropertiesOf<Values, Scalar>] : never);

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

/** Replaces each placeholder with its value, encoded so that it stays within its own part of the URL. */
export function fillPlaceholders(
  url: string,
  values: PathParameters | undefined,
  problems: string[],
): string {
  if (!url.includes('{')) return url;
  const pieces = piecesOf(url);
  let filled = pieces[0] as string;
  for (let index = 1; index < pieces.length; index += 2) {
    const name = pieces[index] as string;
    const value = values?.[name];
    if (isCount(value)) {
      filled += value;
    } else {
      const text = scalarText(value);
      const fault = faultIn(value, text, filled);
      if (fault !== undefined) problems.push(`the URL parameter {${name}} ${fault}`);
      filled += fault === undefined ? encodeComponent(text as string) : name;
    }
    filled += pieces[index + 1];
  }
  return filled;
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
