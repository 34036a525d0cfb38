import { getHeader, type HeaderList, headerPairs } from '../../request/headers.js';
import type { ResponseHead } from '../../response/head/head.js';
import { type RawHeaders, rawHeader, textOf } from '../../response/head/raw-headers.js';
import { load } from '../../runtime/load.js';

/** One stored response, which is immutable. */
export interface Entry {
  readonly status: number;
  readonly statusText: string;
  /** Header names are in lower case. */
  readonly headers: HeaderList;
  /** The body is `undefined` for a redirect that was followed without being read. */
  readonly body: Buffer | undefined;
  /** When the request was sent, by `Date.now()`. The entry's age counts from then (RFC 9111 section 4.2.3). */
  readonly requestedAt: number;
  /** The milliseconds of freshness that the user has set in place of the server's. */
  readonly lifetime?: number | undefined;
  /** A hash of the request's values for the headers that `Vary` names. */
  readonly variant: string;
}

/** The headers that RFC 9111 section 3.1 excludes, and cookies, which belong only to the original caller. */
const NOT_STORED =
  /^(?:set-cookie2?|connection|keep-alive|te|transfer-encoding|upgrade|proxy-.*|authentication-info)$/;
/** These headers describe the stored body, so a 304 must not update them (RFC 9111 section 3.2). */
const NOT_UPDATED = /^(?:content-(?:length|encoding|range|md5)|etag)$/;
const MAX_VARIANTS = 8;

export function storedHeaders(raw: RawHeaders): HeaderList {
  const pairs = headerPairs(raw.map(textOf)).map(([name, value]) => [name.toLowerCase(), value] as const);
  const hopByHop = pairs.flatMap(([name, value]) => (name === 'connection' ? tokensOf(value) : []));
  return pairs.filter(([name]) => !NOT_STORED.test(name) && !hopByHop.includes(name)).flat();
}

function tokensOf(list: string): string[] {
  return list.toLowerCase().match(/[^\s,]+/g) ?? [];
}

const variedByList = new WeakMap<HeaderList, readonly string[]>();

export function variedNames(headers: HeaderList): readonly string[] {
  const known = variedByList.get(headers);
  if (known) return known;
  const names: string[] = [];
  for (let index = 0; index < headers.length; index += 2)
    if (headers[index] === 'vary') names.push(...tokensOf(headers[index + 1] as string));
  variedByList.set(headers, names);
  return names;
}

/** The varying header values are hashed, because they may be secrets. */
export function variantOf(responseHeaders: HeaderList, requestHeaders: HeaderList): string {
  const values = variedNames(responseHeaders).map((name) => [name, getHeader(requestHeaders, name)]);
  return values.length === 0 ? '' : load.crypto().hash('sha256', JSON.stringify(values), 'base64');
}

export function entryOf(head: ResponseHead, asked: HeaderList, requestedAt: number): Entry {
  const headers = storedHeaders(head.rawHeaders);
  const { status, statusText } = head;
  return { status, statusText, headers, body: undefined, requestedAt, variant: variantOf(headers, asked) };
}

/** Gateways weaken and unquote ETags. Apache and other servers append the coding to a 200's ETag but not a 304's. */
const TAG_DECORATION = /^W\/|--?(?:gzip|deflate|br|zstd)"?$|"/g;

/** False if a 304 names another version than the entry's (RFC 9111 section 4.3.4). */
export function isConfirmedBy(entry: Entry, update: RawHeaders): boolean {
  const [own, named] = [getHeader(entry.headers, 'etag'), rawHeader(update, 'etag')].map((tag) =>
    tag?.trim().replace(TAG_DECORATION, ''),
  );
  return !own || !named || own === named;
}

/** Returns a copy of an entry, updated with the headers of a 304. */
export function renewed(entry: Entry, update: RawHeaders, asked: HeaderList, requestedAt: number): Entry {
  const newer = headerPairs(storedHeaders(update)).filter(([name]) => !NOT_UPDATED.test(name));
  const replaced = new Set(['age', ...newer.map(([name]) => name)]);
  const headers = [...headerPairs(entry.headers).filter(([name]) => !replaced.has(name)), ...newer].flat();
  return { ...entry, headers, requestedAt, lifetime: undefined, variant: variantOf(headers, asked) };
}

const dateOf = ({ headers }: Entry) => Date.parse(getHeader(headers, 'date') ?? '');

/** True if a later request's response is already stored, unless `entry` has the newer `Date` (RFC 9111 section 4). */
export function isSuperseded(entry: Entry, stored: readonly Entry[]): boolean {
  const rival = stored.find(({ variant }) => variant === entry.variant);
  // A time in the future comes from a replica with clock skew, and is ignored.
  const isLater = rival && rival.requestedAt > entry.requestedAt && rival.requestedAt <= Date.now();
  return isLater === true && !(dateOf(entry) > dateOf(rival));
}

/** Adds or replaces a variant among the entries of one URL and partition, newest first. */
export function withVariant(entries: readonly Entry[], entry: Entry): Entry[] {
  return [entry, ...entries.filter(({ variant }) => variant !== entry.variant)].slice(0, MAX_VARIANTS);
}

export function sizeOf({ headers, body }: Entry): number {
  // The constants estimate the memory overhead of the entry's objects.
  return headers.reduce((size, text) => size + 2 * text.length + 32, 1024 + (body?.length ?? 0));
}
