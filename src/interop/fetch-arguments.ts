import { asBuffer } from '../request/body/stream-source.js';
import { entriesOfHeaders, type HeadersInput } from '../request/headers.js';
import type { UndiciDispatcher } from '../transport/dispatcher.js';
import { isObject } from '../util/values.js';

/** The arguments of one call of `fetch`, merged as it merges them. */
export interface FetchCall {
  readonly url: string;
  readonly method: string;
  readonly headers: [name: string, value: string][];
  readonly body: unknown;
  readonly signal: AbortSignal | undefined;
  /** True if the caller gave a signal, as opposed to the one that every `Request` has. */
  readonly hasOwnSignal: boolean;
  /** `undefined` leaves the builder's setting. */
  readonly redirect: RequestInit['redirect'];
  readonly dispatcher: UndiciDispatcher | undefined;
}

export type FetchInput = Parameters<typeof fetch>[0];

function isRequest(input: FetchInput): input is Request {
  return isObject(input) && typeof input.url === 'string' && typeof input.method === 'string';
}

/** Node's `Request` keeps a controller only if it was given a signal. Nothing public tells, and from Node 26 nothing at all. */
function followsSignal(request: Request): boolean {
  return Object.getOwnPropertySymbols(request).some(({ description }) => description === 'abortController');
}

/** openapi-fetch sets a property. Node's own `Request` shows its dispatcher under a symbol, and from Node 24 not at all. */
function dispatcherOf(request: Request): UndiciDispatcher | undefined {
  const key = Object.getOwnPropertySymbols(request).find(({ description }) => description === 'dispatcher');
  return Reflect.get(request, 'dispatcher') ?? (key && Reflect.get(request, key));
}

function isValidHeader(header: unknown): boolean {
  try {
    return Boolean(new Headers([header as [string, string]]));
  } catch {
    return false;
  }
}

/** As `Headers` checks and joins them, but with the names in the letter case that they were given in. */
function headersOf(init: RequestInit['headers']): FetchCall['headers'] {
  const given = init === undefined ? [] : entriesOfHeaders(init as HeadersInput, []);
  const spellings = new Map(given.toReversed().map(([name]) => [String(name).toLowerCase(), String(name)]));
  let headers: Headers;
  try {
    headers = new Headers(given.length > 0 ? (given as [string, string][]) : init);
  } catch {
    // Its message would quote the value, which may be a token with a line break in it.
    const faulty = given.find((header) => !isValidHeader(header));
    const which = faulty ? `The header ${JSON.stringify(String(faulty[0]).split(/[:\s]/)[0])}` : 'A header';
    throw new TypeError(`${which} has a name or value that HTTP does not allow`);
  }
  return [...headers].map(([name, value]) => [spellings.get(name) ?? name, value]);
}

/** Bytes where the request was made from bytes, so that they have a length and can be sent again; else its stream. */
async function bodyOfRequest(request: Request): Promise<unknown> {
  if (request.bodyUsed) throw new TypeError('The body of this Request has already been used');
  let copy: Request;
  try {
    // The Fetch standard refuses this mode exactly where the body came from a stream. Nothing else tells.
    copy = new (request.constructor as typeof Request)(request, { method: 'POST', mode: 'no-cors' });
  } catch {
    return request.body;
  }
  return copy.arrayBuffer();
}

/** Takes everything now, as fetch does. Only the body of a `Request`, which cannot change, is waited for. */
export function readFetchArguments(
  input: FetchInput,
  init: RequestInit | undefined,
): FetchCall | Promise<FetchCall> {
  const request = isRequest(input) ? input : undefined;
  if (init?.integrity || request?.integrity) throw new TypeError('toFetch() does not check "integrity"');
  const bytes = asBuffer(init?.body);
  const call = {
    url: request?.url ?? String(input),
    method: init?.method ?? request?.method ?? 'GET',
    headers: headersOf(init?.headers ?? request?.headers),
    body: bytes ? Buffer.from(bytes) : (init?.body ?? undefined),
    signal: (init?.signal === undefined ? request?.signal : init.signal) ?? undefined,
    hasOwnSignal:
      init?.signal === undefined ? request !== undefined && followsSignal(request) : init.signal !== null,
    // A Request says "follow" whether or not anybody chose it.
    redirect: init?.redirect ?? (request?.redirect === 'follow' ? undefined : request?.redirect),
    dispatcher: (init?.dispatcher as UndiciDispatcher | undefined) ?? (request && dispatcherOf(request)),
  };
  return call.body === undefined && request?.body
    ? bodyOfRequest(request).then((body) => ({ ...call, body }))
    : call;
}
