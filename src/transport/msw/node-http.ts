import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { forbidsBody } from '../../request/framing.js';
import { getHeader, headerPairs, spelled } from '../../request/headers.js';
import { framedHeaders, type HttpRequest, urlOf } from '../../request/http-request.js';
import { load } from '../../runtime/load.js';
import { ignore } from '../../util/values.js';
import { MOCKED_REQUESTS, type RealWay, testHooks } from '../doubles.js';
import { MAX_HEADER_BYTES, reportResponse, type TransportHandler, writeBody } from '../handler.js';
import type { Interception } from './detection.js';
import { PassthroughRelay } from './passthrough-relay.js';

function headersOf(request: HttpRequest): Record<string, string> {
  const framed = framedHeaders(request);
  // For some methods node:http would send such a body with no framing at all.
  const isUnframed = request.body && request.body.length === undefined && !request.transferCodings;
  const all = [
    ...(getHeader(framed, 'host') ? [] : ['host', new URL(request.origin).host]),
    ...framed,
    ...(isUnframed ? ['transfer-encoding', 'chunked'] : []),
  ];
  return Object.fromEntries(headerPairs(spelled(all, request.spellings)));
}

/** node:http reads it as Latin-1, and undici as UTF-8. */
function reasonPhraseOf({ statusMessage }: IncomingMessage): string {
  // nock 13 gives null.
  const bytes = Buffer.from(statusMessage ?? '', 'latin1');
  return load.buffer().isUtf8(bytes) ? bytes.toString() : bytes.toString('latin1');
}

/** Unlike the stream's own iterator, it still gives what had arrived before a failure. */
async function* chunksOf(
  response: IncomingMessage,
  relay: PassthroughRelay | undefined,
): AsyncGenerator<Buffer> {
  try {
    yield* response;
  } catch (error) {
    for (let chunk = response.read(); chunk !== null; chunk = response.read()) yield chunk;
    throw relay?.failure ?? error;
  }
  if (relay?.failure) throw relay.failure;
}

/** `via` is a relay in memory, the port of one, or nothing for the URL's own host. */
function createRequest(request: HttpRequest, via: PassthroughRelay | number | undefined): ClientRequest {
  const url = urlOf(request);
  const options = {
    method: request.method,
    headers: headersOf(request),
    maxHeaderSize: MAX_HEADER_BYTES,
    agent: false,
  };
  // The modules are read now rather than earlier, because msw replaces their `request`.
  if (typeof via === 'number')
    return load.http().request(`http://127.0.0.1:${via}`, { ...options, path: url });
  const module = url.startsWith('https:') ? load.https() : load.http();
  if (!via) return module.request(url, options);
  const agent = Object.assign(new module.Agent(), { createConnection: () => via.connect() });
  return module.request(url, { ...options, agent });
}

/** A socket that msw has passed through has the real one's handle. Until then it has no port of its own. */
function isConnectedFrom(socket: Socket | null | undefined, port: number | undefined): boolean {
  return port !== undefined && socket?.localPort === port;
}

/** What carries a request on if msw passes it through; `undefined` where node:http does the same by itself. */
function relayFor(
  handler: TransportHandler,
  intercepted: Interception,
  real: RealWay,
): PassthroughRelay | undefined {
  // No handler can read the body of a GET, and some versions of msw 2 throw at it.
  const isBodyShown =
    intercepted === 'socket' || handler.body === null || !forbidsBody(handler.request.method);
  // The oldest msw would dial the real host even for a request that it mocks.
  if (real.isPlain && intercepted !== 'request' && isBodyShown) return undefined;
  return new PassthroughRelay(handler, isBodyShown, real.send);
}

/** Sends through node:http, where msw can see the request. */
export function sendOnNodeHttp(handler: TransportHandler, intercepted: Interception, real: RealWay): void {
  const relay = relayFor(handler, intercepted, real);
  const mocked = { handler, real, isTaken: false };
  let request: ClientRequest | undefined;
  let response: IncomingMessage | undefined;
  let isReleased = false;
  handler.lease = {
    release() {
      isReleased = true;
      request?.destroy();
      return relay?.close();
    },
  };

  const send = async () => {
    const via =
      relay && intercepted === 'socket'
        ? await relay.listen((port) => isConnectedFrom(request?.socket, port))
        : relay;
    if (isReleased) return;
    const isBodyShown = relay?.isBodyShown !== false;
    request = createRequest(
      isBodyShown ? handler.request : { ...handler.request, body: undefined, transferCodings: undefined },
      via,
    );
    // Once there is a response, a failure reaches the handler through that, after the data that came before it.
    request.on('error', (error) => {
      if (response && !response.complete) response.destroy(error);
      else if (!response && !mocked.isTaken) handler.onError(error);
    });
    request.on('response', (incoming: IncomingMessage) => {
      if (mocked.isTaken) return void incoming.on('error', ignore).resume();
      response = incoming;
      const { statusCode: status = 0, rawHeaders: headers } = response;
      const statusText = reasonPhraseOf(response);
      reportResponse(handler, { status, statusText, headers }, chunksOf(response, relay)).catch((error) =>
        handler.onError(error),
      );
    });
    handler.onRequestStart(ignore);
    await writeBody(isBodyShown ? handler.body : null, request);
  };
  (testHooks[MOCKED_REQUESTS]?.run(mocked, send) ?? send()).catch((error) => handler.onError(error));
}
