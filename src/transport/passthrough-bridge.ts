import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { load } from '../load.js';
import { urlOf } from '../request/outgoing.js';
import { type RawHeaders, textOf } from '../response/raw-headers.js';
import { ignore } from '../values.js';
import { type Lease, MAX_HEADER_BYTES, type Wire, type WireHandler } from './wire.js';

export type Send = (wire: Wire, handler: WireHandler) => void;

/**
 * Gives a request that msw passes through the connection that it would have without msw. msw dials by itself,
 * and knows nothing of proxies, guards, HTTP/2 or dispatchers. So it is sent to this one-request proxy,
 * which hands the request to the real transport and relays the answer.
 */
export class Bridge implements WireHandler {
  lease: Lease | undefined;
  reused = false;
  readonly #server = load.http().createServer({ maxHeaderSize: MAX_HEADER_BYTES, requestTimeout: 0 });
  #listening: Promise<number> | undefined;
  #response: ServerResponse | undefined;
  #abort: (error: Error) => void = ignore;
  #isComplete = false;
  #isClosed = false;

  constructor(
    private readonly wire: Wire,
    private readonly send: Send,
    readonly onError: (error: unknown) => void,
  ) {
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

  onConnect(abort: (error: Error) => void): void {
    this.#abort = abort;
    if (this.#isClosed) abort(new Error('The request has ended'));
  }

  onHeaders(status: number, headers: RawHeaders, resume: () => void, statusText: string): boolean {
    if (status < 200) return true;
    this.#response?.writeHead(status, statusText, headers.map(textOf)).on('drain', resume).flushHeaders();
    return true;
  }

  onData(chunk: Buffer): boolean {
    return this.#response?.write(chunk) ?? true;
  }

  onComplete(): void {
    this.#isComplete = true;
    this.#response?.end();
  }

  #relay(request: IncomingMessage, response: ServerResponse): void {
    const { wire } = this;
    if (this.#response || this.#isClosed || request.url !== urlOf(wire.request)) {
      request.socket.destroy();
      return;
    }
    this.#response = response;
    response.sendDate = false;
    // A stream has been read into msw by now, and comes back out of it here.
    const isStreamed = wire.body !== null && !Buffer.isBuffer(wire.body);
    if (!isStreamed) request.resume();
    const body = isStreamed ? { [Symbol.asyncIterator]: () => request[Symbol.asyncIterator]() } : wire.body;
    try {
      this.send({ ...wire, body }, this);
    } catch (error) {
      this.onError(error);
    }
  }
}
