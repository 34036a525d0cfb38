import { AsyncResource } from 'node:async_hooks';
import { LinkedList } from '../../linked-list.js';
import { isIdempotent } from '../../request/http-request.js';
import { inMicrotask } from '../../timers.js';
import { Connection, type PoolMembership } from '../connection.js';
import type { TransportHandler } from '../handler.js';
import { forwardingProxyOf, type Route } from '../route.js';
import { Handshakes } from './handshakes.js';

export interface OriginLimits extends Omit<PoolMembership, 'onChange'> {
  readonly connections: number;
}

/**
 * The connections to one origin, and the requests that wait for them. undici's `Pool` would not do: it can neither
 * take a request out of its queue nor say which connection a request is on.
 */
export class OriginPool {
  readonly connections = new Set<Connection>();
  /** Each keeps its caller's context, for tracing. */
  readonly queue = new LinkedList<{ handler: TransportHandler; context: AsyncResource }>();
  readonly #membership: PoolMembership;
  /** Of HTTP/1.1. Used from the end, so that a few connections stay warm and the rest expire. */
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

  send(handler: TransportHandler): void {
    const now = Date.now();
    const connection = this.queue.size === 0 ? this.#connectionFor(handler, now, 1) : undefined;
    if (connection) connection.send(handler, now);
    else this.#enqueue(handler);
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
    // Until now they have only waited their turn, which no `connect` limit is about.
    if (this.#hasPlace(Date.now())) for (const { handler } of this.queue.values()) handler.onConnecting();
    this.#scheduleServe();
  }

  #enqueue(handler: TransportHandler): void {
    const node = this.queue.add({ handler, context: new AsyncResource('reqwright') });
    handler.lease = {
      release: (): undefined => {
        this.queue.remove(node);
        this.#reportIfEmpty();
      },
    };
    if (this.route.offersHttp2) this.#scheduleServe();
  }

  /** `waiting` counts this request and those behind it. */
  #connectionFor(handler: TransportHandler, now: number, waiting: number): Connection | undefined {
    let isAnyInDoubt = false;
    // After one stale connection, another that has stood idle is not trusted either.
    const isUnfit = (connection: Connection) =>
      connection.isSpent(now) || (handler.needsNewConnection && connection.requests === 0);
    for (const connection of this.#multiplexed) {
      if (isUnfit(connection)) continue;
      if (connection.hasRoom) return connection;
      isAnyInDoubt ||= connection.isInDoubt;
    }
    let spare = this.#idle.pop();
    // The last one stays until there is a new one, so that the origin is not forgotten in between.
    for (; spare?.isSpent(now) && this.#idle.length > 0; spare = this.#idle.pop()) spare.destroy();
    if (spare && !spare.isSpent(now) && !this.#needsNewConnection(handler)) return spare;
    if (!spare && (isAnyInDoubt || waiting <= this.#handshakes.expectedRoom)) return undefined;
    spare ??= [...this.#multiplexed].find((other) => other.requests === 0 && isUnfit(other));
    if (!spare && !this.#hasPlace(now)) return undefined;

    const connection = new Connection(this.route, this.#membership);
    this.connections.add(connection);
    this.#handshakes.add(connection);
    // The new one takes the place of the one that it was preferred to.
    spare?.destroy();
    return connection;
  }

  /** One that only finishes its streams does not count: an endless stream on it would else block the origin for good. */
  #hasPlace(now: number): boolean {
    let counted = this.connections.size;
    for (const connection of this.#multiplexed) if (connection.isSpent(now)) counted--;
    return counted < this.limits.connections;
  }

  #needsNewConnection({ needsNewConnection, request }: TransportHandler): boolean {
    if (needsNewConnection) return true;
    // Some proxies hang up after each answer without saying so, which only a request that can go again survives.
    if (!forwardingProxyOf(this.route)) return false;
    return !isIdempotent(request) || Boolean(request.body?.oneShots.length);
  }

  #scheduleServe(): void {
    if (this.queue.size === 0 || this.#isServeScheduled) return;
    this.#isServeScheduled = true;
    // Not at once: the connection is still in the middle of the request that it has released.
    inMicrotask(() => {
      this.#isServeScheduled = false;
      const now = Date.now();
      for (let node = this.queue.first; node; node = this.queue.first) {
        const { handler, context } = node.value;
        const connection = this.#connectionFor(handler, now, this.queue.size);
        if (!connection) return;
        this.queue.remove(node);
        context.runInAsyncScope(connection.send, connection, handler, now);
      }
    });
  }

  #reportIfEmpty(): void {
    if (this.connections.size === 0 && this.queue.size === 0) this.onEmpty();
  }
}
