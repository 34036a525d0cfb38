import { describe, hasMethod, isRecord, kindOf } from '../util/values.js';
import { scalarText, type TextValue, writtenValue } from './text-value.js';

/** A header's value. An array is joined into one line; `undefined` or `null` removes the header. */
export type HeaderValue = TextValue | readonly TextValue[] | null | undefined;

/** Several headers: a record, a `Headers`, a `Map` or a list of pairs. */
export type HeadersInput = Readonly<Record<string, HeaderValue>> | Iterable<readonly [string, HeaderValue]>;

/** Lower-case names and their values in turn, each name once: the form that undici reads fastest. */
export type HeaderList = readonly string[];

/** The letter case that the user gave, by lower-case name. Some servers, such as SOAP's, go by it. */
export type Spellings = ReadonlyMap<string, string> | undefined;

/** RFC 9110 section 5.6.2. */
export const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
const UNSENDABLE = /[^\t\x20-\x7e\x80-\xff]/;
const HOST = /^(?:[\w.~-]+|\[[0-9a-f:.]+\])(?::\d{1,5})?$/i;

const HOLDS_DATE = /^(?:date|expires|last-modified|if-(?:range|(?:un)?modified-since))$/;

const UNSUPPORTED = new Map([
  ['keep-alive', 'set keepAliveTimeout on a ConnectionPool instead'],
  ['upgrade', 'protocol upgrades are not supported; remove it'],
  ['expect', 'the body is always sent at once; remove it'],
]);

export function getHeader(headers: HeaderList, name: string): string | undefined {
  for (let index = 0; index < headers.length; index += 2) {
    if (headers[index] === name) return headers[index + 1];
  }
  return undefined;
}

export function withoutHeaders(headers: HeaderList, drop: (name: string) => boolean): string[] {
  const kept: string[] = [];
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    if (!drop(name)) kept.push(name, headers[index + 1] as string);
  }
  return kept;
}

/** Replaces or removes one header. The name and value must have been checked. */
export function setHeader(headers: HeaderList, name: string, value: string | undefined): HeaderList {
  const changed = withoutHeaders(headers, (other) => other === name);
  if (value !== undefined) changed.push(name, value);
  return changed;
}

/** The headers as HTTP/1.1 writes them. */
export function spelled(headers: HeaderList, spellings: Spellings): readonly string[] {
  return spellings ? headers.map((text, index) => (index % 2 === 0 && spellings.get(text)) || text) : headers;
}

export function headerPairs(headers: HeaderList): [string, string][] {
  const pairs: [string, string][] = [];
  for (let index = 0; index < headers.length; index += 2) {
    pairs.push([headers[index] as string, headers[index + 1] as string]);
  }
  return pairs;
}

/** What joins two values of one header (RFC 9110 section 5.3, RFC 6265 section 5.4). */
export function separatorOf(name: string): string {
  return name === 'cookie' ? '; ' : ', ';
}

export function entriesOfHeaders(
  input: HeadersInput,
  problems: string[],
): (readonly [string, HeaderValue])[] {
  if (hasMethod(input, Symbol.iterator)) {
    const entries = [...(input as Iterable<readonly [string, HeaderValue]>)];
    if (entries.every((entry) => Array.isArray(entry) && entry.length === 2)) return entries;
  } else if (isRecord(input)) {
    return Object.entries(input);
  }
  problems.push(`headers must be a record, a Headers or [name, value] pairs, not ${describe(input)}`);
  return [];
}

/** The name in lower case, or `undefined` if it cannot be sent. */
export function checkHeaderName(name: unknown, problems: string[]): string | undefined {
  if (typeof name === 'string' && TOKEN.test(name)) return name.toLowerCase();
  // A whole "name: value" line may have been passed, so show no more than the name.
  const shown = typeof name === 'string' ? JSON.stringify(name.replace(/([:\s]).+/s, '$1…')) : describe(name);
  problems.push(`the header name ${shown} is not valid; use letters, digits and hyphens`);
  return undefined;
}

/** What a value is written as now, whatever becomes of it later. It is `undefined` for `null`. */
export function captureHeaderValue(name: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value ?? undefined;
  if (Array.isArray(value)) return value.map((part) => captureHeaderValue(name, part));
  // RFC 9110 section 5.6.7. A server ignores these headers in any other form.
  if (HOLDS_DATE.test(name) && kindOf(value) === 'Date' && !Number.isNaN(Number(value)))
    return (value as Date).toUTCString();
  return writtenValue(value);
}

/** A captured value as it goes on the wire, or `undefined` if there is none. No message shows the value. */
export function checkHeaderValue(name: string, value: unknown, problems: string[]): string | undefined {
  if (value === undefined) return undefined;
  if (Array.isArray(value)) {
    const parts = value.flatMap((part) => checkHeaderValue(name, part, problems) ?? []);
    return parts.length > 0 ? parts.join(separatorOf(name)) : undefined;
  }
  if (typeof value !== 'string' && scalarText(value) === undefined) {
    problems.push(`the header "${name}" must be a string or a number, not ${describe(value)}`);
    return undefined;
  }
  const text = trimmed(String(value), ' \t\r\n');
  const fault = faultIn(name, text);
  if (fault === undefined) return text;
  problems.push(`the header "${name}" ${fault}`);
  return undefined;
}

/** Not `String.trim()`, which would take the byte A0 off the end of a value, and so break its UTF-8. */
export function trimmed(text: string, blanks = ' \t'): string {
  let start = 0;
  let end = text.length;
  while (start < end && blanks.includes(text.charAt(start))) start++;
  while (start < end && blanks.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}

function faultIn(name: string, value: string): string | undefined {
  if (UNSENDABLE.test(value)) {
    return /[^\0-\xff]/.test(value)
      ? 'has a character outside Latin-1; percent-encode the value'
      : 'has a line break, NUL or other control character inside its value; remove it';
  }
  switch (name) {
    case 'host':
      return HOST.test(value) ? undefined : 'must be an ASCII host name or an address, with an optional port';
    case 'content-length':
      return /^\d{1,15}$/.test(value) ? undefined : 'must be a whole number of bytes';
    case 'connection':
      return /^(?:close|keep-alive)$/i.test(value) ? undefined : 'can only be "close" or "keep-alive"';
    default:
      return UNSUPPORTED.has(name) ? `cannot be sent: ${UNSUPPORTED.get(name)}` : undefined;
  }
}

/** The members of a comma-separated header, in lower case. */
export function listMembers(value: string): string[] {
  return value
    .toLowerCase()
    .split(',')
    .map((member) => trimmed(member))
    .filter((member) => member !== '');
}

/** The content of a token or a quoted string (RFC 9110 section 5.6.4). */
export function unquote(value: string): string {
  return value.startsWith('"') ? value.slice(1, -1).replace(/\\(.)/g, '$1') : value;
}
