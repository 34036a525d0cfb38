import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { expectsBody } from '../../request/framing.js';
import type { HttpRequest } from '../../request/http-request.js';
import { declaredLength } from '../../response/head/raw-headers.js';
import { codeOf, TransportFailure } from '../failures.js';
import { MAX_HEADER_BYTES, type TransportHandler, writeBody } from '../handler.js';
import type { Liveness } from './liveness.js';
import type { ReadPace, ReceiveWindow } from './receive-window.js';
import { TracedRequest } from './tracing.js';

/** What a stream needs of its connection. */
export interface SharedByStreams {
  readonly session: ClientHttp2Session;
  readonly socket: Socket;
  readonly authority: string;
  readonly liveness: Liveness;
  readonly window: ReceiveWindow;
  /** Set by a GOAWAY. */
  readonly lastServedStream: number | undefined;
  unansweredUploads: number;
  /** How many streams we have reset. */
  resets: number;
  onStreamStart(id: number | undefined): void;
  onStreamEnd(pace: ReadPace): void;
  onWaiting(change: 1 | -1): void;
}

// RFC 9113 section 7.
const CANCEL = 8;
const HTTP_1_1_REQUIRED = 13;
/** They are about one HTTP/1.1 connection (RFC 9113 section 8.2.2). */
const HOP_BY_HOP = new Set(['connection', 'proxy-connection', 'keep-alive', 'http2-settings', 'te']);
const REFUSED_STREAM = 7;

/** An heir of it takes any name, like an object with no prototype, but stays in V8's fast mode. */
const NO_MEMBERS = Object.create(null);

/** The head, such that it means what it would over HTTP/1.1 (RFC 9113 section 8.3.1). */
function headOf({ method, path, body }: HttpRequest, headers: readonly string[], authority: string) {
  const head: Record<string, string> = Object.create(NO_MEMBERS);
  head[':method'] = method;
  head[':path'] = path;
  head[':authority'] = authority;
  if (!body && expectsBody(method)) head['content-length'] = '0';
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string;
    const value = headers[index + 1] as string;
    if (!HOP_BY_HOP.has(name)) head[name === 'host' ? ':authority' : name] = value;
    else if (name === 'te' && /\btrailers\b/i.test(value)) head.te = 'trailers';
  }
  return head;
}

/** One request on a session. */
export class Http2Stream implements ReadPace {
  bytes = 0;
  since = 0;
  readonly #traced: TracedRequest;
  /** Dropped at the end. Node's stream lives on until a full collection, and would keep the whole call with it. */
  #handler: TransportHandler | undefined;
  // Only a signal makes Node reset a stream with CANCEL, and without first marking a cut upload as whole.
  #canceller: AbortController | undefined;
  #stream: ClientHttp2Stream | undefined;
  #isAnswered = false;
  #isPaused = false;
  /** True once the server has marked the end of its response, as opposed to a reset or a broken connection. */
  #hasEnded = false;
  #missingBytes = 0;
  #error: unknown;

  constructor(
    private readonly shared: SharedByStreams,
    handler: TransportHandler,
  ) {
    this.#handler = handler;
    this.#traced = new TracedRequest(handler.request, shared.socket);
  }

  start(): void {
    const { shared } = this;
    const handler = this.#handler as TransportHandler;
    // Closing a stream would end its upload as if that were whole. Only a signal resets it at once, but one is dear.
    this.#canceller = handler.body === null ? undefined : new AbortController();
    let stream: ClientHttp2Stream;
    try {
      stream = shared.session.request(
        headOf(handler.request, this.#traced.headers, shared.authority),
        this.#canceller ? { endStream: false, signal: this.#canceller.signal } : { endStream: true },
      );
    } catch (error) {
      this.#traced.end(error as Error);
      throw error;
    }
    this.#stream = stream;
    if (handler.body !== null) shared.unansweredUploads++;
    shared.onStreamStart(stream.id);
    shared.onWaiting(1);

    // Node ends the stream after a reset too. Only at this point can the two be told apart: by which came first.
    const { push } = stream;
    stream.push = (chunk: Buffer | null) => {
      if (chunk === null && !stream.closed && !stream.destroyed) this.#onEndOfStream();
      return push.call(stream, chunk);
    };
    stream.on('response', (record, _flags, raw?: string[]) =>
      this.#onResponse(Number(record[':status']), raw ?? []),
    );
    stream.on('end', () => this.#settle());
    stream.on('error', (error) => {
      this.#error = error;
    });
    stream.on('close', () => this.#settle());

    handler.onRequestStart((error) => {
      if (this.#end(error)) shared.liveness.onCancel();
    });
    if (handler.body !== null) writeBody(handler.body, stream);
  }

  #onResponse(status: number, raw: readonly string[]): void {
    // From the raw list, because Node's record drops some repeated lines and joins others.
    const headers = raw.slice(raw[0] === ':status' ? 2 : 0);
    if (headers.reduce((length, text) => length + text.length, 0) > MAX_HEADER_BYTES) {
      this.#fail(new TransportFailure('HTTP2_HEADER_OVERFLOW', 'the response headers are too large'));
      return;
    }
    const handler = this.#handler;
    if (!handler) return;
    this.#isAnswered = true;
    if (handler.body !== null) this.shared.unansweredUploads--;
    this.#missingBytes =
      handler.request.method === 'HEAD' || status === 304 || status === 204
        ? 0
        : (declaredLength(headers) ?? 0);
    this.since = performance.now();
    this.shared.liveness.onHeard();
    this.#traced.onResponse(status, headers);
    handler.onResponseStart(status, '', headers, () => this.#setPaused(false));
    // Not before: Node tells of the headers a tick late, and would give data to an earlier listener first.
    this.#stream?.on('data', (chunk: Buffer) => this.#onData(chunk));
  }

  #onData(chunk: Buffer): void {
    if (!this.#handler) return;
    const { liveness, window } = this.shared;
    this.#missingBytes -= chunk.length;
    liveness.onHeard();
    const wantsMore = this.#handler.onResponseData(chunk);
    if (this.#hasEnded || !this.#handler) return;
    window.onRead(this, chunk.length, liveness.roundTrip);
    if (!wantsMore) this.#setPaused(true);
  }

  /** All of the body is in memory by now. Handing it on frees the stream, whatever becomes of the connection. */
  #onEndOfStream(): void {
    this.#hasEnded = true;
    this.#setPaused(false);
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused || !this.#handler) return;
    this.#isPaused = isPaused;
    this.shared.onWaiting(isPaused ? -1 : 1);
    if (isPaused) this.#stream?.pause();
    else this.#stream?.resume();
  }

  #settle(): void {
    const stream = this.#stream as ClientHttp2Stream;
    if (!this.#handler) return;
    // A stream that has been destroyed no longer emits what it holds.
    stream.removeAllListeners('data');
    while (this.#isAnswered && stream.readableLength > 0) this.#onData(stream.read());
    if (!this.#isAnswered || !this.#hasEnded || this.#missingBytes > 0) this.#fail(this.#whyClosed(stream));
    else this.#end(undefined)?.onResponseEnd();
  }

  /** RFC 9113 section 8.7: in the first two cases the server has not begun to process the request. */
  #whyClosed({ id = Infinity, rstCode = 0 }: ClientHttp2Stream): Error {
    const { lastServedStream: lastServed, session } = this.shared;
    const wasLeftOut = lastServed !== undefined && id > lastServed;
    if (wasLeftOut && lastServed > 0)
      return new TransportFailure('HTTP2_GOAWAY', 'the server ended the session');
    if (rstCode === HTTP_1_1_REQUIRED && (wasLeftOut || !session.destroyed))
      return new TransportFailure('HTTP2_HTTP_1_1_REQUIRED', 'the server asks for HTTP/1.1');
    // Node gives the code of a GOAWAY to every stream, also to those that the server has taken.
    if (wasLeftOut || (rstCode === REFUSED_STREAM && !session.destroyed))
      return new TransportFailure('HTTP2_REFUSED_STREAM', 'the server refused the stream');
    if (codeOf(this.#error) === 'HTTP2_PING_TIMEOUT') return this.#error as Error;
    const what = `the HTTP/2 stream closed before the response was whole, with code ${rstCode}`;
    return new TransportFailure(session.destroyed ? 'CONNECTION_CLOSED' : 'HTTP2_STREAM_RESET', what, {
      cause: this.#error,
    });
  }

  #reset(): void {
    this.#stream?.close(CANCEL);
    // What it holds for a paused reader would else keep it open.
    this.#stream?.destroy();
  }

  #fail(error: Error): void {
    this.#end(error)?.onError(error);
  }

  /** Gives the handler to tell, unless it had ended before. */
  #end(error: Error | undefined): TransportHandler | undefined {
    const handler = this.#handler;
    if (!handler) return undefined;
    this.#handler = undefined;
    this.#traced.end(error);
    if (!this.#isPaused) this.shared.onWaiting(-1);
    this.shared.onStreamEnd(this);
    if (!this.#isAnswered && handler.body !== null) this.shared.unansweredUploads--;
    if (error || (this.#canceller && !this.#stream?.writableFinished)) {
      if (!this.#stream?.closed) this.shared.resets++;
      if (this.#canceller) this.#canceller.abort();
      else this.#reset();
    }
    return handler;
  }
}
