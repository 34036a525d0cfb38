import type { IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { headerPairs, separatorOf } from '../../request/headers.js';
import type { HttpRequest } from '../../request/http-request.js';
import { isBodiless } from '../../response/head/head.js';
import { type RawHeaders, rawHeader, textOf } from '../../response/head/raw-headers.js';
import { load } from '../../runtime/load.js';
import { ignore } from '../../util/values.js';
import { type Lease, MAX_HEADER_BYTES, type TransportHandler } from '../handler.js';

const OF_THE_CONNECTION = /^(?:host|connection|content-length|transfer-encoding|x-interceptors-.*)$/;

/** The request with the headers that msw passed on, as a handler may have changed them. */
function withHeadersOf(incoming: IncomingMessage, request: HttpRequest): HttpRequest {
  const values = new Map(headerPairs(request.headers).filter(([name]) => OF_THE_CONNECTION.test(name)));
  for (const [name, lines = []] of Object.entries(incoming.headersDistinct))
    if (!OF_THE_CONNECTION.test(name)) values.set(name, lines.join(separatorOf(name)));
  return { ...request, headers: [...values].flat() };
}

/**
 * Gives a request that msw passes through the connection that it would have without msw. msw dials by itself,
 * and knows nothing of proxies, guards, HTTP/2 or dispatchers. So it is sent to this one-request proxy, which hands
 * the request to the real transport and relays the answer byte for byte.
 */
export class PassthroughRelay implements TransportHandler {
  request: HttpRequest;
  body: TransportHandler['body'];
  readonly needsNewConnection = false;
  lease: Lease | undefined;
  /** Why the body was cut. The relayed bytes cannot always show that. */
  failure: unknown;
  readonly #server = load.http().createServer({ maxHeaderSize: MAX_HEADER_BYTES, requestTimeout: 0 });
  #listening: Promise<number> | undefined;
  #socket: Socket | undefined;
  #abort: (error: Error) => void = ignore;
  #state: 'waiting' | 'plain' | 'chunked' | 'complete' = 'waiting';
  #isClosed = false;

  /** Without `isBodyShown`, msw does not get the body, and so does not give it back. */
  constructor(
    private readonly mocked: TransportHandler,
    readonly isBodyShown: boolean,
    private readonly send: (relay: TransportHandler) => void,
  ) {
    this.request = mocked.request;
    this.body = mocked.body;
  }

  /** A connection in memory, for an msw that takes one from the request's agent. */
  connect(): Duplex {
    const [client, server] = load.stream().duplexPair();
    this.#server.once('request', (incoming) => this.#relay(incoming)).emit('connection', server);
    return Object.assign(client.on('error', ignore), { address: () => ({}) });
  }

  /** Opens a port on loopback, for an msw that dials by itself. Any process can reach it, but only one is served. */
  listen(isOwnPort: (clientPort: number | undefined) => boolean): Promise<number> {
    this.#server.on('request', (incoming: IncomingMessage) => {
      const { remoteAddress, remotePort } = incoming.socket;
      if (remoteAddress === '127.0.0.1' && isOwnPort(remotePort)) this.#relay(incoming);
      else incoming.socket.destroy();
    });
    this.#listening = new Promise((resolve, reject) => {
      this.#server.on('error', reject);
      this.#server.listen(0, '127.0.0.1', () => resolve((this.#server.address() as AddressInfo).port));
    });
    return this.#listening;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (this.#state !== 'complete') this.#abort(new Error('The request has ended'));
    const released = this.lease?.release(false);
    await this.#listening?.catch(ignore);
    this.#socket?.destroy();
    this.#server.close();
    this.#server.closeAllConnections();
    await released;
  }

  onConnecting(): void {}

  onRequestStart(abort: (error: Error) => void): void {
    this.#abort = abort;
    if (this.#isClosed) abort(new Error('The request has ended'));
  }

  onResponseStart(status: number, statusText: string, headers: RawHeaders, resume: () => void): void {
    const isChunked = /chunked$/i.test(rawHeader(headers, 'transfer-encoding') ?? '');
    this.#state = isChunked && !isBodiless({ status, request: this.request }) ? 'chunked' : 'plain';
    const lines = headerPairs(headers.map(textOf)).map(([name, value]) => `${name}: ${value}\r\n`);
    // undici has read the reason phrase as UTF-8.
    const reason = Buffer.from(statusText).toString('latin1');
    this.#socket
      ?.on('drain', resume)
      .write(`HTTP/1.1 ${status} ${reason}\r\n${lines.join('')}\r\n`, 'latin1');
  }

  onResponseData(chunk: Buffer): boolean {
    const framed =
      this.#state === 'chunked'
        ? Buffer.concat([Buffer.from(`${chunk.length.toString(16)}\r\n`), chunk, Buffer.from('\r\n')])
        : chunk;
    return chunk.length === 0 || (this.#socket?.write(framed) ?? true);
  }

  onResponseEnd(): void {
    this.#socket?.end(this.#state === 'chunked' ? '0\r\n\r\n' : '');
    this.#state = 'complete';
  }

  onError(error: unknown): void {
    if (this.#state === 'waiting') {
      this.mocked.onError(error);
    } else if (this.#state !== 'complete') {
      // What came before the failure is delivered first.
      this.failure = error;
      this.#socket?.end();
    }
  }

  #relay(incoming: IncomingMessage): void {
    if (this.#socket || this.#isClosed) return;
    this.#socket = incoming.socket;
    this.request = withHeadersOf(incoming, this.request);
    // A stream has been read into msw by now, and comes back out of it here.
    if (this.body === null || Buffer.isBuffer(this.body) || !this.isBodyShown) incoming.resume();
    else this.body = { [Symbol.asyncIterator]: () => incoming[Symbol.asyncIterator]() };
    try {
      this.send(this);
    } catch (error) {
      this.onError(error);
    }
  }
}
