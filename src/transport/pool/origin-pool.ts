import { AsyncResource } from 'node:async_hooks';
import { Queue, type Ticket, type Waiter } from '../../load-control/queue.js';
import { isIdempotent } from '../../request/http-request.js';
import { inMicrotask } from '../../runtime/timers.js';
import { Connection, type PoolMembership } from '../connection.js';
import type { TransportHandler } from '../handler.js';
import { forwardingProxyOf, type Route } from '../route.js';
import { Handshakes } from './handshakes.js';

export interface OriginLimits extends Omit<PoolMembership, 'onChange'> {
  readonly connections: number;
}

interface PoolWaiter extends Waiter {
  readonly handler: TransportHandler;
  /** The caller's context, for tracing. */
  readonly context: AsyncResource;
}

/**
 * The connections to one origin, and the requests that wait for them. undici's `Pool` would not do: it can neither
 * take a request out of its queue nor say which connection a request is on.
 */
export class OriginPool {
  readonly connections = new Set<Connection>();
  readonly queue = new Queue<PoolWaiter>((count, turn) => (count * turn) / Math.max(this.active, 1));
  readonly #membership: PoolMembership;
  /** The idle HTTP/1.1 connections. The latest is used first, so that a few connections stay warm and the rest expire. */
  readonly #idle: Connection[] = [];
  readonly #multiplexed = new Set<Connection>();
  readonly #handshakes = new Handshakes(() => this.#onHandshakeOverdue());
  #isServeScheduled = false;

  constructor(
    readonly route: Route,
    private readonly limits: OriginLimits,
    private readonly onEmpty: () => void,
  ) {
    this.#membership = { ...limits, onChange: (changed) => this.#onChange(changed) };
  }

  /** How many requests are on a connection. */
  get active(): number {
    let count = 0;
    if (this.#multiplexed.size === 0) return this.connections.size - this.#idle.length;
    for (const { requests } of this.connections) count += requests;
    return count;
  }

  send(handler: TransportHandler, ticket: Ticket): void {
    const now = Date.now();
    const ahead = this.limits.connections === Infinity ? this.queue.size : this.queue.receive(ticket);
    const connection = ahead === 0 ? this.#connectionFor(handler, now, 1) : undefined;
    if (connection) connection.send(handler, now);
    else if (ticket.isHedge && !this.#hasPlace(now)) handler.onTurnedAway?.(undefined);
    else this.#enqueue(handler, ticket);
  }

  #onChange(connection: Connection): void {
    if (this.#handshakes.update(connection) && !connection.isClosed)
      for (const { handler } of this.queue.values()) handler.onQueued?.();
    if (connection.isClosed) {
      this.connections.delete(connection);
      this.#multiplexed.delete(connection);
      const index = this.#idle.indexOf(connection);
      if (index !== -1) this.#idle.splice(index, 1);
      this.#reportIfEmpty();
    } else if (connection.isMultiplexed) this.#multiplexed.add(connection);
    else if (connection.hasRoom) this.#idle.push(connection);
    this.#scheduleServe();
  }

  #onHandshakeOverdue(): void {
    // From now on the waiting requests are held up by a slow connect, so their `connect` limit runs.
    if (this.#hasPlace(Date.now())) for (const { handler } of this.queue.values()) handler.onConnecting();
    this.#scheduleServe();
  }

  #enqueue(handler: TransportHandler, ticket: Ticket): void {
    const onTooLate = (retryAfter: number | undefined) => handler.onTurnedAway?.(retryAfter);
    const waiter = { ticket, handler, onTooLate, context: new AsyncResource('reqwright') };
    handler.onQueued?.();
    handler.lease = {
      release: (): undefined => {
        this.queue.remove(waiter);
        this.#reportIfEmpty();
      },
    };
    this.queue.add(waiter);
    if (this.route.offersHttp2) this.#scheduleServe();
  }

  /** `waiting` counts this request and those behind it. */
  #connectionFor(handler: TransportHandler, now: number, waiting: number): Connection | undefined {
    let isAnyInDoubt = false;
    // A request that has met one stale connection does not trust another idle one.
    const isUnfit = (connection: Connection) =>
      connection.isSpent(now) || (handler.needsNewConnection && connection.requests === 0);
    for (const connection of this.#multiplexed) {
      if (isUnfit(connection)) continue;
      if (connection.hasRoom) return connection;
      isAnyInDoubt ||= connection.isInDoubt;
    }
    let spare = this.#idle.pop();
    // The last spent connection stays until there is a new one, or the pool would forget this origin in between.
    for (; spare?.isSpent(now) && this.#idle.length > 0; spare = this.#idle.pop()) spare.destroy();
    if (spare && !spare.isSpent(now) && !this.#needsNewConnection(handler)) return spare;
    if (!spare && (isAnyInDoubt || waiting <= this.#handshakes.expectedRoom)) return undefined;
    spare ??= [...this.#multiplexed].find((other) => other.requests === 0 && isUnfit(other));
    if (!spare && !this.#hasPlace(now)) return undefined;

    const connection = new Connection(this.route, this.#membership);
    this.connections.add(connection);
    this.#handshakes.add(connection);
    // The new connection replaces the idle one that could not be used.
    spare?.destroy();
    return connection;
  }

  /** A connection that is only finishing its streams does not count, or an endless stream would block the origin. */
  #hasPlace(now: number): boolean {
    let counted = this.connections.size;
    for (const connection of this.#multiplexed) if (connection.isSpent(now)) counted--;
    return counted < this.limits.connections;
  }

  #needsNewConnection({ needsNewConnection, request }: TransportHandler): boolean {
    if (needsNewConnection) return true;
    // Some proxies hang up after each answer without saying so. Only a request that can be resent survives that.
    if (!forwardingProxyOf(this.route)) return false;
    return !isIdempotent(request) || Boolean(request.body?.oneShots.length);
  }

  #scheduleServe(): void {
    if (this.queue.size === 0 || this.#isServeScheduled) return;
    this.#isServeScheduled = true;
    // A microtask later, because the connection is still finishing the request that has released it.
    inMicrotask(() => {
      this.#isServeScheduled = false;
      const now = Date.now();
      for (let waiter = this.queue.next(); waiter; waiter = this.queue.next()) {
        const { handler, context } = waiter;
        const connection = this.#connectionFor(handler, now, this.queue.size);
        if (!connection) return;
        this.queue.serve(waiter);
        context.runInAsyncScope(connection.send, connection, handler, now);
      }
    });
  }

  #reportIfEmpty(): void {
    if (this.connections.size === 0 && this.queue.size === 0) this.onEmpty();
  }
}
