import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { load } from '../../load.js';
import { setBackgroundTimeout } from '../../timers.js';
import { ignore } from '../../values.js';
import { MAX_HEADER_BYTES, type TransportHandler } from '../handler.js';
import type { Route } from '../route.js';
import { sendOnStream } from './stream.js';
import { TracedRequest } from './tracing.js';

// Node's 64 KiB windows would hold a download to a few MB/s over a distance.
const STREAM_WINDOW = 1024 * 1024;
const SESSION_WINDOW = 8 * STREAM_WINDOW;
const MAX_STREAMS = 256;
/** How long an idle connection is kept: undici's default, just under the 5 s after which many servers hang up. */
const DEFAULT_KEEP_ALIVE = 4000;

/**
 * HTTP/2, by node:http2. undici 7 is not used here because it answers GOAWAY by cutting the streams that the
 * server is still serving, and makes a POST wait until nothing else runs.
 */
export class Http2 {
  readonly #session: ClientHttp2Session;
  #maxStreams: number | undefined;
  #lastServedStream: number | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(
    route: Route,
    private readonly socket: Socket,
    private readonly keepAliveTimeout: number | undefined,
    onChange: () => void,
  ) {
    const session = load.http2().connect(route.target, {
      createConnection: () => socket,
      // In MB. Past it Node refuses responses, and its default of 10 is soon reached by a few uploads.
      maxSessionMemory: 1024,
      maxHeaderListPairs: 2000,
      // Node resets a stream past this size without saying why, so the real limit is checked for each stream.
      settings: {
        enablePush: false,
        initialWindowSize: STREAM_WINDOW,
        maxHeaderListSize: 4 * MAX_HEADER_BYTES,
      },
    });
    // Each stream reports a failure of the session for itself.
    session.on('error', ignore);
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW));
    session.on('remoteSettings', ({ maxConcurrentStreams = MAX_STREAMS }) => {
      this.#maxStreams = Math.min(maxConcurrentStreams, MAX_STREAMS);
      onChange();
    });
    session.on('goaway', (_code, lastStream: number) => {
      this.#lastServedStream = lastStream;
      onChange();
    });
    this.#session = session;
  }

  /** How many requests it can carry at once: 0 once it takes no more. */
  get capacity(): number {
    if (this.#lastServedStream !== undefined || this.#session.closed || this.#session.destroyed) return 0;
    return this.#maxStreams ?? 1;
  }

  get awaitsSettings(): boolean {
    return this.#maxStreams === undefined && this.#lastServedStream === undefined;
  }

  send(handler: TransportHandler): void {
    clearTimeout(this.#idleTimer);
    this.socket.ref();
    const traced = new TracedRequest(handler.request, this.socket);
    try {
      sendOnStream(this.#session, traced, handler, () => this.#lastServedStream);
    } catch (error) {
      traced.end(error as Error);
      handler.onError(error);
    }
  }

  /** A request has ended, and `active` remain. Returns false if the connection has to close. */
  onRelease(_isWhole: boolean, active: number): boolean {
    if (active > 0) return true;
    if (this.capacity === 0) return false;
    this.socket.unref();
    this.#idleTimer = setBackgroundTimeout(() => this.destroy(), this.keepAliveTimeout ?? DEFAULT_KEEP_ALIVE);
    return true;
  }

  destroy(): void {
    clearTimeout(this.#idleTimer);
    this.#session.destroy();
    this.socket.destroy();
  }
}
