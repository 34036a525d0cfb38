import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { load } from '../load.js';
import { ignore } from '../values.js';
import { dial } from './dial/dial.js';
import { TransportFailure } from './failures.js';
import type { Lease, TransportHandler } from './handler.js';
import { Http1 } from './http1/http1.js';
import { Http2 } from './http2/http2.js';
import type { Route } from './route.js';

/** What a pool gives its connections, so that they outlive their first request. */
export interface PoolMembership {
  readonly keepAliveTimeout: number | undefined;
  /** The connection has got room for a request, learnt its protocol, or closed. */
  onChange(connection: Connection): void;
}

// One error serves every disposal: making a new one would capture a stack each time.
const DISPOSED = new TransportFailure('CONNECTION_CLOSED', 'the connection was closed by its owner');

/** One socket, from its dialling to its close. Outside a pool it is single-use. */
export class Connection implements Lease {
  #requests = 0;
  #protocol: Http1 | Http2 | undefined;
  /** There are two while TLS runs through a proxy's tunnel. */
  readonly #openSockets = new Set<Socket>();
  #onClosed: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly route: Route,
    private readonly pool?: PoolMembership,
  ) {}

  /** The requests that it is carrying. */
  get requests(): number {
    return this.#requests;
  }

  get isMultiplexed(): boolean {
    return this.#protocol instanceof Http2;
  }

  /** True until it is known how many requests it can carry at once. */
  get isNegotiating(): boolean {
    return this.#protocol
      ? this.#protocol instanceof Http2 && this.#protocol.awaitsSettings
      : this.route.offersHttp2;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  get hasRoom(): boolean {
    return !this.isClosed && this.#requests < (this.#protocol?.capacity ?? 0);
  }

  /** Never throws, as a pool also calls it from its queue. */
  send(handler: TransportHandler): void {
    this.#requests++;
    handler.lease = this;
    handler.isOnReusedConnection = this.#protocol !== undefined;
    try {
      if (this.#protocol) this.#protocol.send(handler);
      else this.#open(handler);
    } catch (error) {
      handler.onError(error);
    }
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

  #open(handler: TransportHandler): void {
    handler.onConnecting();
    const opening = dial(this.route, (socket) => this.#track(socket));
    // undici does not ask for the socket if it fails to load, or refuses the first request.
    opening.catch(ignore);
    if (this.route.offersHttp2) {
      opening.then((socket) => this.#negotiated(socket, handler)).catch((error) => handler.onError(error));
    } else {
      this.#protocol = new Http1(this.route, opening, this.pool?.keepAliveTimeout);
      this.#protocol.send(handler);
    }
  }

  #negotiated(socket: Socket, handler: TransportHandler): void {
    if (this.isClosed) return;
    const { route, pool } = this;
    this.#protocol =
      (socket as TLSSocket).alpnProtocol === 'h2'
        ? new Http2(route, socket, pool?.keepAliveTimeout, () => pool?.onChange(this))
        : new Http1(route, Promise.resolve(socket), pool?.keepAliveTimeout);
    pool?.onChange(this);
    this.#protocol.send(handler);
  }

  #keepOrClose(isWhole: boolean): Promise<void> | undefined {
    const left = --this.#requests;
    const isKept = this.pool && this.#openSockets.size > 0 && this.#protocol?.onRelease(isWhole, left);
    if (!isKept) return left === 0 ? this.destroy() : undefined;
    this.pool?.onChange(this);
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
