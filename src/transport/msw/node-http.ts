import type { ClientRequest, IncomingMessage } from 'node:http';
import { load } from '../../load.js';
import { headerPairs } from '../../request/headers.js';
import { framedHeaders, urlOf } from '../../request/http-request.js';
import { ignore } from '../../values.js';
import { MAX_HEADER_BYTES, reportResponse, type TransportHandler, writeBody } from '../handler.js';
import type { Interception } from './detection.js';
import type { PassthroughRelay } from './passthrough-relay.js';

function headersOf({ request }: TransportHandler): Record<string, string> {
  const all: Record<string, string> = {
    host: new URL(request.origin).host,
    ...Object.fromEntries(headerPairs(framedHeaders(request))),
  };
  // For some methods node:http would send such a body with no framing at all.
  const isFramed = !request.body || 'content-length' in all || 'transfer-encoding' in all;
  return isFramed ? all : { ...all, 'transfer-encoding': 'chunked' };
}

/** `via` is a relay in memory, the port of one, or nothing for the URL's own host. */
function createRequest(handler: TransportHandler, via: PassthroughRelay | number | undefined): ClientRequest {
  const url = urlOf(handler.request);
  const { method } = handler.request;
  const options = { method, headers: headersOf(handler), maxHeaderSize: MAX_HEADER_BYTES, agent: false };
  // The modules are read now rather than earlier, because msw replaces their `request`.
  if (typeof via === 'number')
    return load.http().request(`http://127.0.0.1:${via}`, { ...options, path: url });
  const module = url.startsWith('https:') ? load.https() : load.http();
  if (!via) return module.request(url, options);
  const agent = Object.assign(new module.Agent(), { createConnection: () => via.connect() });
  return module.request(url, { ...options, agent, path: url });
}

/** Sends through node:http, where msw can see the request. With a relay, a real connection goes to that. */
export function sendOnNodeHttp(
  handler: TransportHandler,
  intercepted: Interception,
  relay: PassthroughRelay | undefined,
): void {
  const onError = (error: unknown) => handler.onError(error);
  let request: ClientRequest | undefined;
  let isReleased = false;
  handler.lease = {
    release() {
      isReleased = true;
      request?.destroy();
      return relay?.close();
    },
  };

  const send = async () => {
    const via = relay && intercepted === 'socket' ? await relay.listen() : relay;
    if (isReleased) return;
    request = createRequest(handler, via);
    request.on('error', onError).on('response', (response: IncomingMessage) => {
      const { statusCode: status = 0, statusMessage: statusText = '', rawHeaders: headers } = response;
      reportResponse(handler, { status, statusText, headers }, response).catch(onError);
    });
    handler.onRequestStart(ignore);
    await writeBody(handler, request);
  };
  send().catch(onError);
}
