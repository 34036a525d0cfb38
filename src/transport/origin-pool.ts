import { AsyncResource } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { isIdempotent } from '../request/outgoing.js';
import { Roster } from '../roster.js';
import { inMicrotask } from '../timers.js';
import { Connection, type ConnectionOwner } from './connection.js';
import type { ConnectionOptions } from './connection-options.js';
import { checkAgainstRoute, forwardingProxyOf, type Route, routeOf } from './route.js';
import type { Wire, WireHandler } from './wire.js';

export interface OriginLimits {
  readonly connections: number;
  readonly keepAliveTimeout: number | undefined;
}

/**
 * The connections to one origin, as a dispatcher for undici's `Agent`. It stands in for undici's `Pool`, which
 * can neither take a request out of its queue nor say which connection a request is on.
 */
export class OriginPool extends EventEmitter implements ConnectionOwner {
  readonly connections = new Set<Connection>();
  /** Each keeps its caller's context, for tracing. */
  readonly queue = new Roster<{ wire: Wire; handler: WireHandler; context: AsyncResource }>();
  readonly keepAliveTimeout: number | undefined;
  /** Read by `Agent`. */
  destroyed = false;
  /** Used from the end, so that a few connections stay warm and the rest expire. */
  #withRoom: Connection[] = [];
  #route: Route | undefined;
  /** The connection that requests wait for, in the hope of sharing it. */
  #scout: Connection | undefined;
  #speaksOnlyHttp1 = false;
  #isServeScheduled = false;

  constructor(
    private readonly options: ConnectionOptions,
    private readonly limits: OriginLimits,
  ) {
    super();
    this.keepAliveTimeout = limits.keepAliveTimeout;
  }

  dispatch(wire: Wire, handler: WireHandler): boolean {
    try {
      this.#route ??= routeOf(wire.request, this.options);
      checkAgainstRoute(wire.request, this.#route);
    } catch (error) {
      this.#leaveIfEmpty();
      throw error;
    }
    const connection = this.queue.size === 0 ? this.#connectionFor(wire) : undefined;
    if (connection) connection.send(wire, handler);
    else this.#enqueue(wire, handler);
    return true;
  }

  onRoom(connection: Connection): void {
    if (connection === this.#scout && !connection.isNegotiating) {
      this.#scout = undefined;
      this.#speaksOnlyHttp1 = !connection.isMultiplexed;
    }
    if (!connection.isListed && this.connections.has(connection)) {
      connection.isListed = true;
      this.#withRoom.push(connection);
    }
    this.#scheduleServe();
  }

  onGone(connection: Connection): void {
    this.connections.delete(connection);
    if (connection.isListed) this.#withRoom = this.#withRoom.filter((other) => other !== connection);
    if (connection === this.#scout) this.#scout = undefined;
    this.#scheduleServe();
    this.#leaveIfEmpty();
  }

  close(): Promise<unknown> {
    return this.destroy();
  }

  destroy(): Promise<unknown> {
    return Promise.all([...this.connections].map((connection) => connection.destroy()));
  }

  #enqueue(wire: Wire, handler: WireHandler): void {
    const seat = this.queue.add({ wire, handler, context: new AsyncResource('reqwright') });
    handler.lease = {
      release: (): undefined => {
        this.queue.remove(seat);
        this.#leaveIfEmpty();
      },
    };
    if (this.#scout) handler.onConnecting();
  }

  #connectionFor(wire: Wire): Connection | undefined {
    let spare = this.#withRoom.at(-1);
    for (; spare && !spare.hasRoom; spare = this.#withRoom.at(-1)) {
      spare.isListed = false;
      this.#withRoom.pop();
    }
    if (spare && (spare.isMultiplexed || !this.#needsFresh(wire))) return spare;
    if (this.#scout || (!spare && this.connections.size >= this.limits.connections)) return undefined;

    const connection = new Connection(this.#route as Route, this);
    this.connections.add(connection);
    if (connection.isNegotiating && !this.#speaksOnlyHttp1) this.#scout = connection;
    // The new one takes the place of the one that it was preferred to.
    spare?.destroy();
    return connection;
  }

  #needsFresh({ fresh, request }: Wire): boolean {
    if (fresh) return true;
    // Some proxies hang up after each answer without saying so, which only a request that can go again survives.
    if (!forwardingProxyOf(this.#route as Route)) return false;
    return !isIdempotent(request) || Boolean(request.body?.oneShots.length);
  }

  #scheduleServe(): void {
    if (this.queue.size === 0 || this.#isServeScheduled) return;
    this.#isServeScheduled = true;
    // Not at once: undici's parser may still be on the stack, and it cannot be entered twice.
    inMicrotask(() => {
      this.#isServeScheduled = false;
      for (let seat = this.queue.first; seat; seat = this.queue.first) {
        const { wire, handler, context } = seat.member;
        const connection = this.#connectionFor(wire);
        if (!connection) return;
        this.queue.remove(seat);
        context.runInAsyncScope(connection.send, connection, wire, handler);
      }
    });
  }

  #leaveIfEmpty(): void {
    if (this.destroyed || this.connections.size > 0 || this.queue.size > 0) return;
    this.destroyed = true;
    // On this event, the `Agent` forgets the origin.
    this.emit('disconnect', this.#route?.target, [this]);
  }
}
