import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { load } from '../../load.js';
import { type HttpRequest, urlOf } from '../../request/http-request.js';
import { type RawHeaders, textOf } from '../../response/raw-headers.js';
import { ignore } from '../../values.js';
import { type Lease, MAX_HEADER_BYTES, type TransportHandler } from '../handler.js';

/**
 * Gives a request that msw passes through the connection that it would have without msw. msw dials by itself,
 * and knows nothing of proxies, guards, HTTP/2 or dispatchers. So it is sent to this one-request proxy,
 * which hands the request to the real transport and relays the answer.
 */
export class PassthroughRelay implements TransportHandler {
  readonly request: HttpRequest;
  body: TransportHandler['body'];
  readonly needsNewConnection = false;
  lease: Lease | undefined;
  readonly #server = load.http().createServer({ maxHeaderSize: MAX_HEADER_BYTES, requestTimeout: 0 });
  #listening: Promise<number> | undefined;
  #response: ServerResponse | undefined;
  #abort: (error: Error) => void = ignore;
  #isComplete = false;
  #isClosed = false;

  constructor(
    private readonly mocked: TransportHandler,
    private readonly send: (relay: TransportHandler) => void,
  ) {
    this.request = mocked.request;
    this.body = mocked.body;
    this.#server.on('request', (request, response) => this.#relay(request, response));
  }

  /** A connection in memory, for an msw that takes one from the request's agent. */
  connect(): Duplex {
    const [client, server] = load.stream().duplexPair();
    this.#server.emit('connection', server);
    return Object.assign(client.on('error', ignore), { address: () => ({}) });
  }

  /** Opens a port on loopback, for an msw that dials by itself. */
  listen(): Promise<number> {
    this.#listening = new Promise((resolve, reject) => {
      this.#server.on('error', reject);
      this.#server.listen(0, '127.0.0.1', () => resolve((this.#server.address() as AddressInfo).port));
    });
    return this.#listening;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    if (!this.#isComplete) this.#abort(new Error('The request has ended'));
    const released = this.lease?.release(false);
    await this.#listening?.catch(ignore);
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
    this.#response?.writeHead(status, statusText, headers.map(textOf)).on('drain', resume).flushHeaders();
  }

  onResponseData(chunk: Buffer): boolean {
    return this.#response?.write(chunk) ?? true;
  }

  onResponseEnd(): void {
    this.#isComplete = true;
    this.#response?.end();
  }

  onError(error: unknown): void {
    this.mocked.onError(error);
  }

  #relay(request: IncomingMessage, response: ServerResponse): void {
    if (this.#response || this.#isClosed || request.url !== urlOf(this.request)) {
      request.socket.destroy();
      return;
    }
    this.#response = response;
    response.sendDate = false;
    // A stream has been read into msw by now, and comes back out of it here.
    if (this.body === null || Buffer.isBuffer(this.body)) request.resume();
    else this.body = { [Symbol.asyncIterator]: () => request[Symbol.asyncIterator]() };
    try {
      this.send(this);
    } catch (error) {
      this.onError(error);
    }
  }
}
