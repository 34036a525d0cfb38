// What a response says of the server's rate limit. Whatever is malformed is passed over.
import { MAX_DELAY, remember } from '../../util/values.js';
import type { ResponseHead } from './head.js';
import { type RawHeaders, rawHeader, textOf } from './raw-headers.js';

/** The requests that the server will still take, until it resets in `resetIn` milliseconds. */
export interface Quota {
  readonly remaining: number;
  readonly resetIn: number | undefined;
}

type Head = Pick<ResponseHead, 'status' | 'rawHeaders'>;

const NUMBER = /^\d+(?:\.\d+)?$/;
// The three date forms of RFC 9110 section 5.6.7. Date.parse alone would also take "-1" or "soon 5".
const HTTP_DATE = /^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? .+ \d\d:\d\d:\d\d (?:GMT|\d{4})$/;
const ISO_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$/;
const DURATION = /^(?:(\d+)h)?(?:(\d+)m(?!s))?(?:([\d.]+)s)?(?:([\d.]+)ms)?$/;
const NAME = /^(?:x-)?rate-?limit(?:-((?:remaining|reset).*))?$/;
const MAX_KNOWN_NAMES = 64;
/** No window lasts 30 years, so a larger number is a point in time. */
const LEAST_EPOCH_SECONDS = 1e9;
/** `Date` has whole seconds, so it is trusted over our own clock only where the two are further apart. */
const MAX_CLOCK_SKEW = 2000;

const numberOf = (text: string | undefined) => (text && NUMBER.test(text) ? Number(text) : undefined);

// All answers of one second have the same `Date`.
let last = { text: '', time: Number.NaN };

function dateOf(text = ''): number {
  if (text !== last.text)
    last = {
      text,
      time: HTTP_DATE.test(text) ? Date.parse(text.endsWith('GMT') ? text : `${text} GMT`) : Number.NaN,
    };
  return last.time;
}

/** The milliseconds until a time on the server's clock. They are negative if it has passed. */
function waitUntil(time: number, headers: RawHeaders): number {
  const [ours, theirs] = [Date.now(), dateOf(rawHeader(headers, 'date'))];
  // A proxy can set `Date` by another clock. So a time before `Date` is taken to be from the clock that is nearer.
  const isSkewed = Math.abs(ours - theirs) > MAX_CLOCK_SKEW && time >= Math.min(theirs, (ours + theirs) / 2);
  return time - (isSkewed ? theirs : ours);
}

/** Reads seconds from now, or a time: in epoch seconds or milliseconds, as an HTTP date or in ISO form. */
function waitOf(text: string, headers: RawHeaders): number {
  const number = numberOf(text);
  if (number === undefined) return waitUntil(ISO_TIME.test(text) ? Date.parse(text) : dateOf(text), headers);
  if (number < LEAST_EPOCH_SECONDS) return number * 1000;
  return waitUntil(number < LEAST_EPOCH_SECONDS * 1000 ? number * 1000 : number, headers);
}

/** The wait that a response asks for, in milliseconds. A wait of nothing is not a reason to skip the backoff. */
export function retryAfterOf(headers: RawHeaders): number | undefined {
  const exact = numberOf(rawHeader(headers, 'retry-after-ms') ?? rawHeader(headers, 'x-ms-retry-after-ms'));
  const wait = exact || waitOf(rawHeader(headers, 'retry-after') ?? '', headers);
  return wait > 0 ? wait : undefined;
}

const millisecondsIn = ([, hours = '0', minutes = '0', seconds = '0', milliseconds = '0']: string[]) =>
  ((+hours * 60 + +minutes) * 60 + +seconds) * 1000 + +milliseconds;

/** As `waitOf()`, and also a duration such as `6m0s`. */
function resetOf(text: string | undefined, headers: RawHeaders): number | undefined {
  if (!text) return undefined;
  const duration = DURATION.exec(text);
  const wait = duration ? millisecondsIn(duration) : waitOf(text, headers);
  return wait <= MAX_DELAY ? Math.max(wait, 0) : undefined;
}

const letterAt = (name: Buffer | string, index: number) =>
  (typeof name === 'string' ? name.charCodeAt(index) : (name[index] as number)) | 0x20;

const fieldsByName = new Map<string, string | undefined>();

/** What follows `ratelimit-` in a header's name, if that is a field which is read. A server sends the same few names. */
function fieldNamed(name: string): string | undefined {
  if (!fieldsByName.has(name)) {
    const match = NAME.exec(name.toLowerCase());
    remember(fieldsByName, name, match ? (match[1] ?? '') : undefined, MAX_KNOWN_NAMES);
  }
  return fieldsByName.get(name);
}

/** The rate-limit headers, by what follows `ratelimit-` in their names. */
function fieldsOf(headers: RawHeaders): Map<string, string> | undefined {
  let fields: Map<string, string> | undefined;
  for (let index = 0; index < headers.length; index += 2) {
    const raw = headers[index] as Buffer | string;
    // Most names are ruled out without making a string of them: these begin with "ra" or "x-ra".
    const start = letterAt(raw, 0) === 0x78 ? 2 : 0;
    if (letterAt(raw, start) !== 0x72 || letterAt(raw, start + 1) !== 0x61) continue;
    const field = fieldNamed(textOf(raw));
    if (field === undefined) continue;
    const value = textOf(headers[index + 1] ?? '').trim();
    fields ??= new Map();
    fields.set(field, field === '' && fields.has('') ? `${fields.get('')},${value}` : value);
  }
  return fields;
}

/** The drafts of the IETF's `RateLimit`: `"name";r=0;t=30, …` and `limit=100, remaining=0, reset=5`. */
function pairsInDraft(value: string): (string | undefined)[][] {
  const unnamed = value.replace(/"(?:[^"\\]|\\.)*"/g, '');
  return (/\bremaining=/.test(unnamed) ? [unnamed] : unnamed.split(',')).map((policy) => [
    /(?:^|[;,\s])(?:r|a|remaining)=([^;,\s]*)/.exec(policy)?.[1],
    /(?:^|[;,\s])(?:t|w|reset)=([^;,\s]*)/.exec(policy)?.[1],
  ]);
}

function statedQuota({ status, rawHeaders }: Head): Quota | undefined {
  const fields = fieldsOf(rawHeaders);
  // An answer from a cache states the quota of whoever asked first, as it was then.
  if (!fields || (status < 400 && Number(rawHeader(rawHeaders, 'age')) > 0)) return undefined;
  let tightest: Quota | undefined;
  const consider = (left: string | undefined, reset: string | undefined) => {
    const remaining = left === undefined && reset && status === 429 ? 0 : numberOf(left);
    if (remaining === undefined || remaining > (tightest?.remaining ?? Infinity)) return;
    const resetIn = resetOf(reset, rawHeaders);
    if (remaining !== tightest?.remaining || (resetIn ?? 0) > (tightest.resetIn ?? 0))
      tightest = { remaining: Math.floor(remaining), resetIn };
  };
  consider(fields.get('remaining'), fields.get('reset-after') ?? fields.get('reset'));
  consider(fields.get('remaining-requests'), fields.get('reset-requests'));
  // Tokens are not requests, but without any no request will do.
  if (fields.get('remaining-tokens') === '0') consider('0', fields.get('reset-tokens'));
  if (fields.has(''))
    for (const [left, reset] of pairsInDraft(fields.get('') as string)) consider(left, reset);
  return tightest;
}

/** The tightest quota that a response states. A 429 has none left, whatever else it says. */
export function quotaOf(head: Head): Quota | undefined {
  const stated = statedQuota(head);
  const isUsedUp = head.status === 429 || stated?.remaining === 0;
  if (!isUsedUp && head.status !== 403) return stated;
  const retryAfter = retryAfterOf(head.rawHeaders);
  const isBelievable = retryAfter !== undefined && (retryAfter <= MAX_DELAY || stated?.resetIn === undefined);
  if (isBelievable) return { remaining: 0, resetIn: retryAfter };
  if (!isUsedUp || stated?.remaining === 0) return stated;
  // Requests are left, so their reset says nothing. But a request can need more tokens than are left.
  return { remaining: 0, resetIn: resetOf(fieldsOf(head.rawHeaders)?.get('reset-tokens'), head.rawHeaders) };
}

/** The wait that the server asks for: `Retry-After`, else the reset of a quota that is used up. */
export function statedDelay(head: Head): number | undefined {
  const quota = quotaOf(head);
  return retryAfterOf(head.rawHeaders) ?? ((quota?.remaining === 0 && quota.resetIn) || undefined);
}
