import type { UndiciDispatcher } from '../transport/dispatcher.js';
import { isObject } from '../values.js';

/** The arguments of one call of `fetch`, merged as it merges them. */
export interface FetchCall {
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  readonly body: unknown;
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
    body,
    signal: (init?.signal === undefined ? request?.signal : init.signal) ?? undefined,
    // A Request says "follow" whether or not anybody chose it.
    redirect: init?.redirect ?? (request?.redirect === 'follow' ? undefined : request?.redirect),
    dispatcher: init?.dispatcher as UndiciDispatcher | undefined,
  };
}
