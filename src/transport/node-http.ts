import type { Agent, ClientRequest, IncomingMessage } from 'node:http';
import { load } from '../load.js';
import { headerPairs } from '../request/headers.js';
import { transferEncodingOf, urlOf } from '../request/outgoing.js';
import { ignore } from '../values.js';
import type { Interception } from './msw-detection.js';
import type { Bridge } from './passthrough-bridge.js';
import { MAX_HEADER_BYTES, play, type Wire, type WireHandler, writeBody } from './wire.js';

function headersOf({ request, headers, body }: Wire): Record<string, string> {
  const all = { host: new URL(request.origin).host, ...Object.fromEntries(headerPairs(headers)) };
  if (body === null || 'content-length' in all) return all;
  if (Buffer.isBuffer(body)) return { ...all, 'content-length': String(body.length) };
  return { ...all, 'transfer-encoding': transferEncodingOf(request) ?? 'chunked' };
}

/** An agent whose connections lead to the bridge, whatever the URL. */
function agentFor(bridge: Bridge, module: Pick<typeof import('node:http'), 'Agent'>): Agent {
  return Object.assign(new module.Agent(), { createConnection: () => bridge.connect() });
}

/** `via` is a bridge in memory, the port of one, or nothing for the URL's own host. */
function createRequest(wire: Wire, via: Bridge | number | undefined): ClientRequest {
  const options = { method: wire.method, headers: headersOf(wire), maxHeaderSize: MAX_HEADER_BYTES };
  // The modules are read now rather than earlier, because msw replaces their `request`.
  const url = urlOf(wire.request);
  if (typeof via === 'number')
    return load.http().request(`http://127.0.0.1:${via}`, { ...options, agent: false, path: url });
  const module = url.startsWith('https:') ? load.https() : load.http();
  return module.request(
    url,
    via ? { ...options, agent: agentFor(via, module), path: url } : { ...options, agent: false },
  );
}

/** Sends through node:http, where msw can see the request. With a bridge, a real connection goes to that. */
export async function sendOnNodeHttp(
  wire: Wire,
  handler: WireHandler,
  intercepted: Interception,
  bridge: Bridge | undefined,
): Promise<void> {
  let request: ClientRequest | undefined;
  let isReleased = false;
  handler.lease = {
    release() {
      isReleased = true;
      request?.destroy();
      return bridge?.close();
    },
  };
  const via = bridge && intercepted === 'socket' ? await bridge.listen() : bridge;
  if (isReleased) return;

  request = createRequest(wire, via);
  request.on('error', (error) => handler.onError(error));
  request.on('response', (response: IncomingMessage) => {
    const { statusCode: status = 0, statusMessage: statusText = '', rawHeaders: headers } = response;
    play(handler, { status, statusText, headers }, response).catch((error) => handler.onError(error));
  });
  handler.onConnect(ignore);
  // The upload reports its own failure to the handler.
  await writeBody(wire.body, request).catch(ignore);
}
