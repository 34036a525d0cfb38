import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import { load } from '../load.js';
import { transferEncodingOf } from '../request/outgoing.js';
import { hasNodeTimers } from '../timers.js';
import { ignore } from '../values.js';
import { TransportFailure } from './failures.js';
import type { Protocol } from './protocol.js';
import { proxyHeaders } from './proxy.js';
import { forwardingProxyOf, type Route } from './route.js';
import {
  frameNextRequest,
  readPastWriteErrors,
  skipLastDrain,
  toleratePrematureContinue,
} from './socket-patches.js';
import { MAX_HEADER_BYTES, type Wire, type WireHandler } from './wire.js';

// A body up to this size fits the socket's buffer, so no answer can come before its end.
const SMALL_BODY = 16 * 1024;

/** HTTP/1.1, by an undici `Client` that gets one socket and never a second. */
export class Http1 implements Protocol {
  readonly #client: Client;
  readonly #proxy: URL | undefined;
  #socket: Socket | undefined;
  #firstWire: Wire | undefined;
  #expectHead = ignore;
  #hasLargeBody = false;

  constructor(route: Route, opening: Promise<Socket>, keepAliveTimeout: number | undefined) {
    this.#proxy = forwardingProxyOf(route);
    this.#client = new (load.undiciClient())(route.target, {
      maxHeaderSize: MAX_HEADER_BYTES,
      keepAliveTimeout,
      keepAliveMaxTimeout: keepAliveTimeout,
      connect: (_, callback) => {
        opening
          .then((socket) => this.#attach(socket))
          .then(
            (socket) => callback(null, socket),
            (error) => callback(error, null),
          );
      },
    });
  }

  get capacity(): number {
    return this.#socket?.destroyed ? 0 : 1;
  }

  get isWriting(): boolean {
    return this.#hasLargeBody && this.#socket?.writableLength !== 0;
  }

  dispatch(wire: Wire, handler: WireHandler): void {
    if (this.#socket) this.#prepare(this.#socket, wire);
    else this.#firstWire = wire;
    const addressed = this.#proxy ? inAbsoluteForm(wire, this.#proxy) : wire;
    // undici needs Node's own timers to keep a connection alive, and throws where nobody can catch it.
    const options = hasNodeTimers() ? addressed : { ...addressed, reset: true };
    this.#client.dispatch(
      options as unknown as Dispatcher.DispatchOptions,
      handler as Dispatcher.DispatchHandler,
    );
  }

  onRelease(reusable: boolean): boolean {
    // Bytes still to be written belong to a request that the server answered early.
    return reusable && !this.isWriting;
  }

  destroy(error: Error): void {
    this.#client.destroy(error, ignore);
  }

  #attach(socket: Socket): Socket {
    // Whether a request may go out again is for the pipeline to decide, not for undici.
    if (this.#socket) throw new TransportFailure('CONNECTION_CLOSED', 'other side closed');
    this.#socket = socket;
    this.#expectHead = toleratePrematureContinue(socket);
    if (this.#firstWire) this.#prepare(socket, this.#firstWire);
    this.#firstWire = undefined;
    return socket;
  }

  #prepare(socket: Socket, { body, request }: Wire): void {
    this.#expectHead();
    this.#hasLargeBody = body !== null && !(Buffer.isBuffer(body) && body.length <= SMALL_BODY);
    if (!this.#hasLargeBody) return;
    readPastWriteErrors(socket);
    const transferEncoding = transferEncodingOf(request);
    if (transferEncoding) frameNextRequest(socket, transferEncoding);
    else if (!Buffer.isBuffer(body) && request.body?.length) skipLastDrain(socket, request.body.length);
  }
}

/** RFC 9112 section 3.2.2. */
function inAbsoluteForm(wire: Wire, proxy: URL): Wire {
  return {
    ...wire,
    path: wire.request.origin + wire.path,
    headers: [...wire.headers, ...proxyHeaders(proxy)],
  };
}
