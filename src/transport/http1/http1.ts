import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import { load } from '../../load.js';
import { getHeader, spelled } from '../../request/headers.js';
import { framedHeaders, type HttpRequest, transferEncodingOf } from '../../request/http-request.js';
import { hasNodeTimers, inMicrotask } from '../../timers.js';
import { ignore } from '../../values.js';
import { proxyHeaders } from '../dial/proxy.js';
import { TransportFailure } from '../failures.js';
import { MAX_HEADER_BYTES, type TransportHandler } from '../handler.js';
import { forwardingProxyOf, type Route } from '../route.js';
import { endsAtClose, wasReset } from './close-delimited.js';
import {
  forgetContentLength,
  frameNextRequest,
  readPastWriteErrors,
  skipLastDrain,
  toleratePrematureContinue,
} from './socket-patches.js';

// A body up to this size fits the socket's buffer, so no answer can come before its end.
const SMALL_BODY = 16 * 1024;

/** `undefined` leaves it to undici, which closes after a body on a method that does not expect one. */
function closesConnection({ method, allowsBody, headers }: HttpRequest): boolean | undefined {
  // undici needs Node's own timers to keep a connection alive, and else throws where nobody can catch it.
  if (!hasNodeTimers()) return true;
  return allowsBody && method !== 'HEAD' && getHeader(headers, 'connection') === undefined
    ? false
    : undefined;
}

/** A request as the options of undici's `dispatch`. Through a proxy it is in absolute form (RFC 9112 section 3.2.2). */
export function dispatchOptionsOf({ request, body }: TransportHandler, proxy: URL | undefined) {
  // undici states the length of a Buffer by itself, and refuses to be told a transfer encoding.
  const headers = Buffer.isBuffer(body) || request.transferCodings ? request.headers : framedHeaders(request);
  return {
    origin: request.origin,
    method: request.method,
    path: proxy ? request.origin + request.path : request.path,
    headers: spelled(proxy ? [...headers, ...proxyHeaders(proxy)] : headers, request.spellings),
    body,
    // undici's own limits are off, so that they never cut one of ours short.
    headersTimeout: 0,
    bodyTimeout: 0,
    reset: closesConnection(request),
  };
}

/**
 * HTTP/1.1, by an undici `Client` that gets one socket and never a second. The `on…` methods from `onConnect` down
 * are those of undici 7's older handler, the one that parses nothing.
 */
export class Http1 implements Dispatcher.DispatchHandler {
  readonly #client: Client;
  readonly #proxy: URL | undefined;
  #socket: Socket | undefined;
  #handler: TransportHandler | undefined;
  #expectHead = ignore;
  #resumeParser = ignore;
  #hasLargeBody = false;
  /** Those of a response that a reset would spoil. */
  #headers: Buffer[] | undefined;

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

  /** How many requests it can carry at once. */
  get capacity(): number {
    return this.#socket?.destroyed ? 0 : 1;
  }

  /** True if the answer may have come before the last of its request went out. */
  get isWriting(): boolean {
    return this.#hasLargeBody && this.#socket?.writableLength !== 0;
  }

  send(handler: TransportHandler): void {
    this.#handler = handler;
    this.#client.dispatch(dispatchOptionsOf(handler, this.#proxy) as Dispatcher.DispatchOptions, this);
  }

  /** Returns false if the connection has to close. */
  onRelease(isWhole: boolean): boolean {
    this.#handler = undefined;
    return isWhole && !this.isWriting;
  }

  destroy(error: Error): void {
    this.#client.destroy(error, ignore);
  }

  onConnect(abort: (error: Error) => void): void {
    if (!this.#handler || !this.#socket) return;
    this.#patchFor(this.#handler, this.#socket);
    this.#handler.onRequestStart(abort);
  }

  onHeaders(status: number, headers: Buffer[], resume: () => void, statusText: string): boolean {
    this.#resumeParser = resume;
    // A server that refuses an upload resets the connection as a matter of course, and its status is what counts.
    this.#headers = status >= 400 && this.#handler?.body ? undefined : headers;
    if (status === 304 && this.#socket) forgetContentLength(this.#socket);
    if (status >= 200) this.#handler?.onResponseStart(status, statusText, headers, this.#resume);
    return true;
  }

  onData(chunk: Buffer): boolean {
    return this.#handler?.onResponseData(chunk) ?? true;
  }

  onComplete(): void {
    if (this.#wasCut())
      this.onError(this.#socket?.errored ?? new TransportFailure('ECONNRESET', 'the connection was reset'));
    else this.#handler?.onResponseEnd();
  }

  onError(error: Error): void {
    this.#handler?.onError(error);
  }

  // Not at once: undici's parser may be on the stack, and it cannot be entered twice.
  readonly #resume = (): void => inMicrotask(() => this.#handler && this.#resumeParser());

  #wasCut(): boolean {
    const socket = this.#socket as Socket;
    return (
      (socket.readableEnded || socket.destroyed) &&
      !!this.#headers &&
      endsAtClose(this.#headers) &&
      wasReset(socket)
    );
  }

  #attach(socket: Socket): Socket {
    // Whether a request may go out again is for the pipeline to decide, not for undici.
    if (this.#socket) throw new TransportFailure('CONNECTION_CLOSED', 'other side closed');
    this.#socket = socket;
    this.#expectHead = toleratePrematureContinue(socket);
    return socket;
  }

  #patchFor({ body, request }: TransportHandler, socket: Socket): void {
    this.#expectHead();
    this.#hasLargeBody = body !== null && !(Buffer.isBuffer(body) && body.length <= SMALL_BODY);
    if (!this.#hasLargeBody) return;
    readPastWriteErrors(socket);
    const transferEncoding = transferEncodingOf(request);
    if (transferEncoding) frameNextRequest(socket, transferEncoding);
    else if (!Buffer.isBuffer(body) && request.body?.length) skipLastDrain(socket, request.body.length);
  }
}
