import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { load } from '../../runtime/load.js';
import { setBackgroundTimeout } from '../../runtime/timers.js';
import { ignore } from '../../util/values.js';
import { TransportFailure } from '../failures.js';
import { DEFAULT_KEEP_ALIVE, MAX_HEADER_BYTES, type TransportHandler } from '../handler.js';
import type { Route } from '../route.js';
import { Liveness } from './liveness.js';
import { INITIAL_WINDOW, type ReadPace, ReceiveWindow, SESSION_WINDOW } from './receive-window.js';
import { Http2Stream, type SharedByStreams } from './stream.js';

const MAX_STREAMS = 256;
/** Servers take 1,000 resets in a burst for an attack, and cut the connection with all that runs on it. */
const MAX_RESETS = 500;
/** Stream ids have 31 bits, and none is used twice (RFC 9113 section 5.1.1). */
const LAST_STREAM_ID = 2 ** 31 - 1 - 4 * MAX_STREAMS;

/**
 * HTTP/2, by node:http2. undici 7 is not used here because it answers GOAWAY by cutting the streams that the
 * server is still serving, and makes a POST wait until nothing else runs.
 */
export class Http2 implements SharedByStreams {
  readonly session: ClientHttp2Session;
  readonly liveness: Liveness;
  readonly window: ReceiveWindow;
  readonly authority: string;
  readonly idleLimit: number;
  /** How many requests it can carry at once. `undefined` until the server has said. */
  maxStreams: number | undefined;
  lastServedStream: number | undefined;
  unansweredUploads = 0;
  resets = 0;
  #newestStreamId = 0;
  #streams = 0;
  #waitingStreams = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(
    route: Route,
    readonly socket: Socket,
    keepAliveTimeout: number | undefined,
    onChange: () => void,
  ) {
    const session = load.http2().connect(route.target, {
      createConnection: () => socket,
      // In MB. Past it Node refuses responses, and its default of 10 is soon reached by a few uploads.
      maxSessionMemory: 1024,
      // Else Node drops a header whose value has a space at an end. Older versions do not know the option.
      ...{ strictFieldWhitespaceValidation: false },
      maxHeaderListPairs: 20_000,
      maxSendHeaderBlockLength: 16 * MAX_HEADER_BYTES,
      // Node resets a stream past this size without saying why, so the real limit is checked for each stream.
      settings: {
        enablePush: false,
        initialWindowSize: INITIAL_WINDOW,
        maxHeaderListSize: 4 * MAX_HEADER_BYTES,
      },
    });
    // Each stream reports a failure of the session for itself.
    session.on('error', ignore);
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW));
    session.on('remoteSettings', ({ maxConcurrentStreams = MAX_STREAMS }) => {
      this.maxStreams = Math.min(maxConcurrentStreams, MAX_STREAMS);
      onChange();
    });
    session.on('goaway', (_code, lastStream: number) => {
      this.lastServedStream = lastStream;
      onChange();
    });
    session.on('close', onChange);
    const onDead = () =>
      this.destroy(new TransportFailure('HTTP2_PING_TIMEOUT', 'the server does not answer a PING'));
    this.session = session;
    this.liveness = new Liveness(
      session,
      socket,
      () => this.#streams > 0,
      () => this.unansweredUploads > 0,
      onChange,
      onDead,
    );
    this.window = new ReceiveWindow(session);
    this.authority = route.target.host;
    this.idleLimit = keepAliveTimeout ?? DEFAULT_KEEP_ALIVE;
  }

  /** How many requests it takes just now. */
  get capacity(): number {
    return this.liveness.state === 'alive' ? (this.maxStreams ?? 1) : 0;
  }

  /** True if it takes no new requests, so that another has to be made in its place. */
  get isSpent(): boolean {
    const { session } = this;
    return (
      this.lastServedStream !== undefined ||
      this.resets >= MAX_RESETS ||
      this.#newestStreamId >= LAST_STREAM_ID ||
      session.closed ||
      session.destroyed ||
      this.liveness.state === 'silent'
    );
  }

  send(handler: TransportHandler): void {
    clearTimeout(this.#idleTimer);
    new Http2Stream(this, handler).start();
  }

  onStreamStart(id = 0): void {
    this.#newestStreamId = id;
    this.#streams++;
    this.liveness.onRequest();
    this.window.onStreamStart();
  }

  onStreamEnd(pace: ReadPace): void {
    this.#streams--;
    this.window.onStreamEnd(pace);
  }

  /** As over HTTP/1.1, only a stream that waits for the server keeps the process alive, and not one that is paused. */
  onWaiting(change: 1 | -1): void {
    this.#waitingStreams += change;
    if (this.#waitingStreams === 0) this.socket.unref();
    else if (change === this.#waitingStreams) this.socket.ref();
  }

  /** A request has ended, and `active` remain. Returns false if the connection has to close. */
  onRelease(_isWhole: boolean, active: number): boolean {
    clearTimeout(this.#idleTimer);
    if (active > 0) return true;
    this.#idleTimer = setBackgroundTimeout(() => this.destroy(), this.idleLimit);
    this.socket.unref();
    return true;
  }

  destroy(error?: Error): void {
    clearTimeout(this.#idleTimer);
    this.liveness.stop();
    this.session.destroy(this.#streams > 0 ? error : undefined);
    this.socket.destroy();
  }
}
