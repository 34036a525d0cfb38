import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { load } from '../load.js';
import { ignore } from '../values.js';
import { dial } from './dial.js';
import { TransportFailure } from './failures.js';
import { Http1 } from './http1.js';
import { Http2 } from './http2.js';
import type { Protocol } from './protocol.js';
import type { Route } from './route.js';
import type { Lease, Wire, WireHandler } from './wire.js';

export interface ConnectionOwner {
  readonly keepAliveTimeout: number | undefined;
  /** The connection may have room for another request. */
  onRoom(connection: Connection): void;
  /** The connection takes no more requests, ever. */
  onGone(connection: Connection): void;
}

// One error serves every disposal: making a new one would capture a stack each time.
const DISPOSED = new TransportFailure('CONNECTION_CLOSED', 'the connection was closed by its owner');

/** One socket, from its dialling to its close. Without an owner it is single-use. */
export class Connection implements Lease {
  /** The requests that it is carrying. */
  active = 0;
  /** Kept by the owner: true while it is on the list of connections with room. */
  isListed = false;
  /** True until it is known how many requests it can carry at once. */
  isNegotiating: boolean;
  #protocol: Protocol | undefined;
  /** There are two while TLS runs through a proxy's tunnel. */
  readonly #openSockets = new Set<Socket>();
  #onClosed: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly route: Route,
    private readonly owner?: ConnectionOwner,
  ) {
    this.isNegotiating = route.offersHttp2;
  }

  get isMultiplexed(): boolean {
    return this.#protocol instanceof Http2;
  }

  get hasRoom(): boolean {
    return this.#closing === undefined && this.active < (this.#protocol?.capacity ?? 0);
  }

  /** Never throws, as a pool also calls it from its queue. */
  send(wire: Wire, handler: WireHandler): void {
    this.active++;
    handler.lease = this;
    handler.reused = this.#protocol !== undefined;
    try {
      if (this.#protocol) this.#protocol.dispatch(wire, handler);
      else this.#open(wire, handler);
    } catch (error) {
      handler.onError(error);
    }
  }

  release(reusable: boolean): Promise<void> | undefined {
    if (!reusable || !this.owner || !this.#protocol?.isWriting) return this.#keepOrClose(reusable);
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
    this.owner?.onGone(this);
    return this.#closing;
  }

  #open(wire: Wire, handler: WireHandler): void {
    handler.onConnecting();
    const opening = dial(this.route, (socket) => this.#adopt(socket));
    // undici does not ask for the socket if it fails to load, or refuses the first request.
    opening.catch(ignore);
    if (this.isNegotiating) {
      opening
        .then((socket) => this.#negotiated(socket, wire, handler))
        .catch((error) => handler.onError(error));
    } else {
      this.#protocol = new Http1(this.route, opening, this.owner?.keepAliveTimeout);
      this.#protocol.dispatch(wire, handler);
    }
  }

  #keepOrClose(reusable: boolean): Promise<void> | undefined {
    this.active--;
    const isKept =
      this.owner && this.#openSockets.size > 0 && this.#protocol?.onRelease(reusable, this.active);
    if (!isKept) return this.active === 0 ? this.destroy() : undefined;
    this.owner?.onRoom(this);
    return undefined;
  }

  #adopt(socket: Socket): void {
    this.#openSockets.add(socket);
    if (this.#closing) socket.destroy(DISPOSED);
    socket.once('close', () => {
      this.#openSockets.delete(socket);
      if (this.#openSockets.size === 0) this.#onClosed?.();
      // A request still on it hears of the close from its protocol, and then releases it.
      if (this.active === 0) this.destroy();
    });
  }

  #negotiated(socket: Socket, wire: Wire, handler: WireHandler): void {
    if (this.#closing) return;
    const onKnown = () => {
      this.isNegotiating = false;
      this.owner?.onRoom(this);
    };
    const keepAliveTimeout = this.owner?.keepAliveTimeout;
    if ((socket as TLSSocket).alpnProtocol === 'h2') {
      this.#protocol = new Http2(this.route, socket, keepAliveTimeout, onKnown);
    } else {
      this.#protocol = new Http1(this.route, Promise.resolve(socket), keepAliveTimeout);
      onKnown();
    }
    this.#protocol.dispatch(wire, handler);
  }
}
