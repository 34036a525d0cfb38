import { headerPairs, trimmed } from '../../request/headers.js';
import { webClass } from '../../runtime/load.js';
import { isCount } from '../../util/values.js';

/** Response header names and values in turn, as the transport got them. Nothing is decoded until asked for. */
export type RawHeaders = readonly (Buffer | string)[];

export function textOf(raw: Buffer | string): string {
  return typeof raw === 'string' ? raw : raw.toString('latin1');
}

function isNamed(raw: Buffer | string, name: string): boolean {
  if (raw.length !== name.length) return false;
  if (typeof raw === 'string') return raw.toLowerCase() === name;
  for (let index = 0; index < name.length; index++) {
    // Setting this bit lowers a letter, and leaves digits and hyphens as they are.
    if (((raw[index] as number) | 0x20) !== name.charCodeAt(index)) return false;
  }
  return true;
}

/** Each line of a header. The name must be in lower case. */
export function rawHeaderLines(headers: RawHeaders, name: string): string[] {
  const lines: string[] = [];
  for (let index = 0; index < headers.length; index += 2) {
    if (isNamed(headers[index] as Buffer | string, name))
      lines.push(trimmed(textOf(headers[index + 1] ?? '')));
  }
  return lines;
}

/** The lines of a header joined into one value. The name must be in lower case. */
export function rawHeader(headers: RawHeaders, name: string): string | undefined {
  let value: string | undefined;
  for (let index = 0; index < headers.length; index += 2) {
    if (!isNamed(headers[index] as Buffer | string, name)) continue;
    const line = trimmed(textOf(headers[index + 1] ?? ''));
    value = value === undefined ? line : `${value}, ${line}`;
  }
  return value;
}

export function declaredLength(headers: RawHeaders): number | undefined {
  const length = Number(rawHeader(headers, 'content-length') || Number.NaN);
  return isCount(length) ? length : undefined;
}

export function lowerCasePairs(raw: RawHeaders): [name: string, value: string][] {
  return headerPairs(raw.map(textOf)).map(([name, value]) => [name.toLowerCase(), value]);
}

export function toHeaders(raw: RawHeaders): Headers {
  const headers = new (webClass('Headers'))();
  for (let index = 0; index < raw.length; index += 2) {
    headers.append(textOf(raw[index] as Buffer | string), textOf(raw[index + 1] ?? ''));
  }
  return headers;
}

/** Flattens headers as node:http2 and undici's newer handlers give them. */
export function fromHeaderRecord(record: Readonly<Record<string, unknown>>): string[] {
  return Object.entries(record).flatMap(([name, value]) =>
    name.startsWith(':') || value === undefined ? [] : [value].flat().flatMap((line) => [name, String(line)]),
  );
}

/** Escapes the bytes of a URL that a server wrote into a header unescaped, usually in UTF-8. */
export function escapeRawUrl(value: string): string {
  return value.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}
