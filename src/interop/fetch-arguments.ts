import { isFormData } from '../request/blob.js';
import { bodyOfData } from '../request/body.js';
import { FORM_TYPE, type RecordedBody, recordData, recordString } from '../request/recorded-body.js';
import type { UndiciDispatcher } from '../transport/dispatcher.js';
import { isObject, kindOf } from '../values.js';

/** The arguments of one call of `fetch`, merged as it merges them. */
export interface FetchCall {
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  /** Adds its problems to the list, as a builder's step does. */
  readonly recordBody: ((problems: string[]) => RecordedBody | undefined) | undefined;
  readonly signal: AbortSignal | undefined;
  /** `undefined` leaves the builder's setting. */
  readonly redirect: RequestInit['redirect'];
  readonly dispatcher: UndiciDispatcher | undefined;
}

export type FetchInput = Parameters<typeof fetch>[0];

function isRequest(input: FetchInput): input is Request {
  return isObject(input) && typeof input.url === 'string' && typeof input.method === 'string';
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

function recordFetchBody(body: unknown, problems: string[]): RecordedBody | undefined {
  if (kindOf(body) === 'URLSearchParams') return recordString(String(body), `${FORM_TYPE};charset=UTF-8`);
  const isData = isFormData(body) || (typeof body !== 'string' && bodyOfData(body));
  return isData ? recordData(body, problems) : recordString(String(body), 'text/plain;charset=UTF-8');
}

export async function readFetchArguments(
  input: FetchInput,
  init: RequestInit | undefined,
): Promise<FetchCall> {
  const request = isRequest(input) ? input : undefined;
  if (init?.integrity || request?.integrity) throw new TypeError('toFetch() does not check "integrity"');
  const headers = new Headers(init?.headers ?? request?.headers);
  const body = init?.body ?? (request?.body ? await bodyOfRequest(request) : undefined);
  return {
    url: request?.url ?? String(input),
    method: init?.method ?? request?.method ?? 'GET',
    headers,
    recordBody: body === undefined ? undefined : (problems) => recordFetchBody(body, problems),
    signal: (init?.signal === undefined ? request?.signal : init.signal) ?? undefined,
    // A Request says "follow" whether or not anybody chose it.
    redirect: init?.redirect ?? (request?.redirect === 'follow' ? undefined : request?.redirect),
    dispatcher: init?.dispatcher as UndiciDispatcher | undefined,
  };
}
