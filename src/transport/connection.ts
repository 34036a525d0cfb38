import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { load } from '../runtime/load.js';
import { afterPoll } from '../runtime/timers.js';
import { ignore } from '../util/values.js';
import { dial } from './dial/dial.js';
import { TransportFailure } from './failures.js';
import { type Lease, type TransportHandler, type Wire, whenAdmitted } from './handler.js';
import { Http1 } from './http1/http1.js';
import { Http2 } from './http2/http2.js';
import type { Route } from './route.js';

/** What a pool gives its connections, so that they outlive their first request. */
export interface PoolMembership {
  readonly keepAliveTimeout: number | undefined;
  readonly maxConnectionAge: number;
  /** The connection has got room for a request, learnt its protocol, begun to drain, or closed. */
  onChange(connection: Connection): void;
}

// One error serves every disposal: making a new one would capture a stack each time.
const DISPOSED = new TransportFailure('CONNECTION_CLOSED', 'the connection was closed by its owner');
/** Keeps connections that were opened together from all retiring together. */
const AGE_JITTER = 0.2;
const SHORT_IDLE = 5;
/** After this many idle milliseconds, the server may have closed the connection without our having heard of it. */
const LONG_IDLE = 100;

/** One socket, from its dialling to its close. Outside a pool it is single-use. */
export class Connection implements Lease {
  #requests = 0;
  #protocol: Http1 | Http2 | undefined;
  /** There are several while addresses race, and two where TLS runs on a socket that was opened before. */
  readonly #openSockets = new Set<Socket>();
  // These two are on the wall clock, which runs on while a process is frozen or a machine sleeps.
  #retiresAt: number | undefined;
  #idleSince = 0;
  #polling: Promise<void> | undefined;
  #onClosed: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly route: Route,
    private readonly pool?: PoolMembership,
  ) {
    if (!route.offersHttp2) this.#startAging();
  }

  /** The requests that it is carrying. */
  get requests(): number {
    return this.#requests;
  }

  get wire(): Wire {
    const socket = [...this.#openSockets].findLast(({ connecting, destroyed }) => !connecting && !destroyed);
    const { remoteAddress = this.route.options.socketPath ?? '', remotePort: port } = socket ?? {};
    return {
      version: this.isMultiplexed ? '2' : '1.1',
      peer: { address: remoteAddress, ...(port && { port }) },
    };
  }

  get isMultiplexed(): boolean {
    return this.#protocol instanceof Http2;
  }

  /** How many requests it can carry at once; `undefined` until the server has shown that. */
  get maxRequests(): number | undefined {
    if (this.#protocol instanceof Http2) return this.#protocol.maxStreams;
    return this.#protocol || !this.route.offersHttp2 ? 1 : undefined;
  }

  /** How many requests an HTTP/2 server took on it in all, once it has said that it takes no more. */
  get servedRequests(): number | undefined {
    const last = this.#protocol instanceof Http2 ? this.#protocol.lastServedStream : undefined;
    return last === undefined ? undefined : Math.ceil(last / 2);
  }

  /** True while an HTTP/2 connection is being asked whether it still lives, which takes a moment at most. */
  get isInDoubt(): boolean {
    return this.#protocol instanceof Http2 && this.#protocol.liveness.state === 'doubted';
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  get hasRoom(): boolean {
    return !this.isClosed && this.#requests < (this.#protocol?.capacity ?? 0);
  }

  /** True if it must take no new request. That is checked by the clock, as timers lag where the event loop does. */
  isSpent(now: number): boolean {
    if (!this.#protocol) return false;
    const idleFor = this.#requests === 0 ? now - this.#idleSince : 0;
    // Reading the limit costs a little, and a shorter one than this is left to its timer.
    return (
      now >= (this.#retiresAt ?? Infinity) ||
      this.#protocol.isSpent ||
      (idleFor > SHORT_IDLE && idleFor >= this.#protocol.idleLimit)
    );
  }

  /** Never throws, as a pool also calls it from its queue. */
  send(handler: TransportHandler, now = 0): void {
    const wasLongIdle = this.#requests++ === 0 && this.#protocol && now - this.#idleSince > LONG_IDLE;
    handler.lease = this;
    handler.isOnReusedConnection = this.#protocol !== undefined;
    // The poll lets us notice a close that has already arrived, while the request can still go elsewhere.
    if (wasLongIdle)
      this.#polling ??= new Promise<void>(afterPoll).then(() => {
        this.#polling = undefined;
      });
    if (this.#polling || handler.admission?.hasConditions) this.#hold(handler);
    else this.#write(handler);
  }

  release(isWhole: boolean): Promise<void> | undefined {
    const isWriting = this.#protocol instanceof Http1 && this.#protocol.isWriting;
    if (!isWhole || !isWriting || !this.pool) return this.#keepOrClose(isWhole);
    // Node reports the end of a write up to a turn late, and under TLS always so. Fake timers must not hold this up.
    return new Promise((resolve) => load.timers().setImmediate(() => resolve(this.#keepOrClose(true))));
  }

  /** Settles once the socket has closed. */
  destroy(): Promise<void> {
    if (this.#closing) return this.#closing;
    this.#closing = new Promise((resolve) => {
      if (this.#openSockets.size === 0) resolve();
      else this.#onClosed = resolve;
    });
    this.#protocol?.destroy(DISPOSED);
    for (const socket of this.#openSockets) socket.destroy(DISPOSED);
    this.pool?.onChange(this);
    return this.#closing;
  }

  /** Keeps the connection for a request that is not yet to be written. If the request leaves, it is still usable. */
  #hold(handler: TransportHandler): void {
    let isReleased = false;
    handler.lease = {
      release: () => {
        isReleased = true;
        return this.#keepOrClose(true);
      },
    };
    const write = () => {
      handler.lease = this;
      if (!this.#protocol || (!this.#protocol.isSpent && this.#openSockets.size > 0))
        return this.#write(handler);
      // It closed while it stood idle, so the request is sent on another, as after a stale kept-alive connection.
      handler.isOnReusedConnection = true;
      handler.onError(new TransportFailure('CONNECTION_CLOSED', 'other side closed'));
    };
    const admit = () => isReleased || whenAdmitted(handler, this.#protocol ? 'send' : 'connect', write);
    if (this.#polling) this.#polling.then(admit);
    else admit();
  }

  #write(handler: TransportHandler): void {
    try {
      if (this.#protocol) this.#protocol.send(handler);
      else this.#open(handler);
    } catch (error) {
      handler.onError(error);
    }
  }

  #open(handler: TransportHandler): void {
    handler.onConnecting();
    const opening = dial(this.route, (socket) => this.#track(socket));
    // undici does not ask for the socket if it fails to load, or refuses the first request.
    opening.catch(ignore);
    if (!this.route.offersHttp2) this.#protocol = new Http1(this.route, opening, this.pool?.keepAliveTimeout);
    // undici writes as soon as it has the socket, so it gets a request early only if nothing is left to decide.
    if (this.#protocol && !handler.admission?.hasConditions) this.#protocol.send(handler);
    else opening.then((socket) => this.#onOpen(socket, handler)).catch((error) => handler.onError(error));
  }

  #onOpen(socket: Socket, handler: TransportHandler): void {
    if (this.isClosed) return;
    const { route, pool } = this;
    this.#protocol ??=
      (socket as TLSSocket).alpnProtocol === 'h2'
        ? new Http2(route, socket, pool?.keepAliveTimeout, () => this.#onProtocolChange())
        : new Http1(route, Promise.resolve(socket), pool?.keepAliveTimeout);
    this.#startAging();
    pool?.onChange(this);
    handler.onConnected?.();
    this.#hold(handler);
  }

  /** Its age counts only once its capacity is known, so that the requests that waited for it get their turn. */
  #startAging(): void {
    if (this.pool && this.maxRequests !== undefined)
      this.#retiresAt ??= Date.now() + this.pool.maxConnectionAge * (1 - AGE_JITTER * Math.random());
  }

  #onProtocolChange(): void {
    this.#startAging();
    if (this.#requests === 0 && this.#protocol?.isSpent) this.destroy();
    else this.pool?.onChange(this);
  }

  #keepOrClose(isWhole: boolean): Promise<void> | undefined {
    const { pool } = this;
    const isIdle = --this.#requests === 0;
    const isKept =
      pool &&
      !this.isClosed &&
      this.#openSockets.size > 0 &&
      this.#protocol?.onRelease(isWhole, this.#requests);
    if (isIdle) this.#idleSince = Date.now();
    if (isIdle && (!isKept || this.isSpent(this.#idleSince))) return this.destroy();
    pool?.onChange(this);
    return undefined;
  }

  #track(socket: Socket): void {
    this.#openSockets.add(socket);
    if (this.isClosed) socket.destroy(DISPOSED);
    socket.once('close', () => {
      this.#openSockets.delete(socket);
      if (this.#openSockets.size === 0) this.#onClosed?.();
      // A request still on it hears of the close from its protocol, and then releases it.
      if (this.#requests === 0) this.destroy();
    });
  }
}
