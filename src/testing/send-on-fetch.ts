import { isUtf8 } from 'node:buffer';
import { getHeader, headerPairs, spelled } from '../request/headers.js';
import { type HttpRequest, urlOf } from '../request/http-request.js';
import type { RealWay } from '../transport/doubles.js';
import { reportResponse, type TransportHandler } from '../transport/handler.js';
import { isObject } from '../util/values.js';
import { dispatcherOn } from './real-dispatcher.js';
import { readStubResponse } from './stub-response.js';

const BINARY_TYPE = /^(?:image|audio|video|font|multipart)\/|octet-stream|protobuf|msgpack|cbor|pdf|zip/i;

export async function wholeBody(body: TransportHandler['body']): Promise<Buffer | null> {
  if (body === null || Buffer.isBuffer(body)) return body;
  const chunks: Buffer[] = [];
  for await (const chunk of body) chunks.push(Buffer.from(chunk));
  return Buffer.concat(chunks);
}

function isText({ headers }: HttpRequest, bytes: Buffer): boolean {
  const type = getHeader(headers, 'content-type');
  return type !== undefined && !BINARY_TYPE.test(type) && isUtf8(bytes);
}

/** fetch reports a failure of the network as the cause of a `TypeError`. */
function failureOf(rejection: unknown): unknown {
  const hasCode = (error: unknown) => isObject(error) && typeof error.code === 'string';
  return isObject(rejection) && !hasCode(rejection) && hasCode(rejection.cause) ? rejection.cause : rejection;
}

/** Sends a request by calling a `fetch`. If that passes the call on to Node's own, the request goes by `real`. */
export function sendOnFetch(fetch: typeof globalThis.fetch, handler: TransportHandler, real?: RealWay): void {
  const { request } = handler;
  const controller = new AbortController();
  handler.lease = { release: (isWhole) => void (isWhole || controller.abort()) };
  handler.onRequestStart((error) => controller.abort(error));

  const send = async () => {
    const bytes = await wholeBody(handler.body);
    controller.signal.throwIfAborted();
    const init = {
      method: request.method,
      headers: Object.fromEntries(headerPairs(spelled(request.headers, request.spellings))),
      body: bytes && isText(request, bytes) ? bytes.toString() : (bytes ?? undefined),
      signal: controller.signal,
    };
    // These are for the real fetch, and stay out of sight of a test that compares the arguments.
    Object.defineProperty(init, 'redirect', { value: 'manual' });
    if (real) Object.defineProperty(init, 'dispatcher', { value: dispatcherOn(real, request) });
    const { head, chunks } = await readStubResponse(await fetch(urlOf(request), init), controller.signal);
    await reportResponse(handler, head, chunks);
  };
  send().catch((rejection) => handler.onError(failureOf(rejection)));
}
