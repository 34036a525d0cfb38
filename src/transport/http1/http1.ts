import type { Socket } from 'node:net';
import type { Client, Dispatcher } from 'undici';
import { getHeader, spelled } from '../../request/headers.js';
import { framedHeaders, type HttpRequest, transferEncodingOf } from '../../request/http-request.js';
import { rawHeader } from '../../response/head/raw-headers.js';
import { loadPackage } from '../../runtime/load-package.js';
import { hasNodeTimers, inMicrotask } from '../../runtime/timers.js';
import { ignore } from '../../util/values.js';
import { proxyHeaders } from '../dial/proxy.js';
import { TransportFailure } from '../failures.js';
import { DEFAULT_KEEP_ALIVE, MAX_HEADER_BYTES, type TransportHandler } from '../handler.js';
import { forwardingProxyOf, type Route } from '../route.js';
import { endsAtClose, wasReset } from './close-delimited.js';
import { patchParser } from './parser-patches.js';
import { frameNextRequest, keepZeroLength, readPastWriteErrors, skipLastDrain } from './socket-patches.js';

// A body up to this size fits the socket's buffer, so no answer can come before its end.
const SMALL_BODY = 16 * 1024;
// How far a server's `Keep-Alive` header is followed, and how long before its limit a connection is given up.
const MAX_KEEP_ALIVE = 600_000;
const KEEP_ALIVE_MARGIN = 2000;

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
  readonly capacity = 1;
  readonly #client: Client;
  readonly #proxy: URL | undefined;
  #socket: Socket | undefined;
  #handler: TransportHandler | undefined;
  #isParserPatched = false;
  #resumeParser = ignore;
  #hasLargeBody = false;
  /** Of the last response. */
  #headers: Buffer[] = [];
  #survivesReset = false;

  constructor(
    route: Route,
    opening: Promise<Socket>,
    private readonly keepAliveTimeout: number | undefined,
  ) {
    this.#proxy = forwardingProxyOf(route);
    this.#client = new (loadPackage.undiciClient())(route.target, {
      maxHeaderSize: MAX_HEADER_BYTES,
      keepAliveTimeout: keepAliveTimeout ?? DEFAULT_KEEP_ALIVE,
      keepAliveMaxTimeout: keepAliveTimeout ?? MAX_KEEP_ALIVE,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN,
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

  /** True if it takes no new requests. */
  get isSpent(): boolean {
    return this.#socket?.destroyed === true;
  }

  /** How long it may stay idle. undici's timer goes by the same. */
  get idleLimit(): number {
    const seconds = /timeout=(\d+)/.exec(rawHeader(this.#headers, 'keep-alive') ?? '')?.[1];
    if (seconds === undefined) return this.keepAliveTimeout ?? DEFAULT_KEEP_ALIVE;
    return Math.min(Number(seconds) * 1000 - KEEP_ALIVE_MARGIN, this.keepAliveTimeout ?? MAX_KEEP_ALIVE);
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
    // Until undici has had a request it has not taken the socket, and would never close it when idle.
    return isWhole && !this.isWriting && this.#socket !== undefined;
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
    this.#survivesReset = status >= 400 && Boolean(this.#handler?.body);
    this.#headers = headers;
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
      !this.#survivesReset &&
      endsAtClose(this.#headers) &&
      wasReset(socket)
    );
  }

  #attach(socket: Socket): Socket {
    // Whether a request may go out again is for the pipeline to decide, not for undici.
    if (this.#socket) throw new TransportFailure('CONNECTION_CLOSED', 'other side closed');
    this.#socket = socket;
    return socket;
  }

  #patchFor({ body, request }: TransportHandler, socket: Socket): void {
    if (!this.#isParserPatched) patchParser(socket);
    this.#isParserPatched = true;
    if (body === null && getHeader(request.headers, 'content-length')) keepZeroLength(socket);
    this.#hasLargeBody = body !== null && !(Buffer.isBuffer(body) && body.length <= SMALL_BODY);
    if (!this.#hasLargeBody) return;
    readPastWriteErrors(socket);
    const transferEncoding = transferEncodingOf(request);
    if (transferEncoding) frameNextRequest(socket, transferEncoding);
    else if (!Buffer.isBuffer(body) && request.body?.length) skipLastDrain(socket, request.body.length);
  }
}
