import { AsyncResource } from 'node:async_hooks';
import { LinkedList } from '../../linked-list.js';
import { isIdempotent } from '../../request/http-request.js';
import { inMicrotask } from '../../timers.js';
import { Connection, type PoolMembership } from '../connection.js';
import type { TransportHandler } from '../handler.js';
import { forwardingProxyOf, type Route } from '../route.js';

export interface OriginLimits {
  readonly connections: number;
  readonly keepAliveTimeout: number | undefined;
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
  /** Used from the end, so that a few connections stay warm and the rest expire. */
  #withRoom: Connection[] = [];
  /** The connection that requests wait for, in the hope that it speaks HTTP/2. */
  #negotiating: Connection | undefined;
  #speaksOnlyHttp1 = false;
  #isServeScheduled = false;

  constructor(
    readonly route: Route,
    private readonly limits: OriginLimits,
    private readonly onEmpty: () => void,
  ) {
    this.#membership = {
      keepAliveTimeout: limits.keepAliveTimeout,
      onChange: (changed) => this.#onChange(changed),
    };
  }

  send(handler: TransportHandler): void {
    const connection = this.queue.size === 0 ? this.#connectionFor(handler) : undefined;
    if (connection) connection.send(handler);
    else this.#enqueue(handler);
  }

  #onChange(connection: Connection): void {
    if (connection === this.#negotiating && (connection.isClosed || !connection.isNegotiating)) {
      this.#negotiating = undefined;
      this.#speaksOnlyHttp1 = !connection.isNegotiating && !connection.isMultiplexed;
    }
    if (connection.isClosed) {
      this.connections.delete(connection);
      this.#withRoom = this.#withRoom.filter((other) => other !== connection);
      this.#reportIfEmpty();
    } else if (connection.hasRoom && !(connection.isMultiplexed && this.#withRoom.includes(connection))) {
      this.#withRoom.push(connection);
    }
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
    if (this.#negotiating) handler.onConnecting();
  }

  #connectionFor(handler: TransportHandler): Connection | undefined {
    while (this.#withRoom.at(-1)?.hasRoom === false) this.#withRoom.pop();
    const spare = this.#withRoom.at(-1);
    if (spare?.isMultiplexed) return spare;
    if (spare && !this.#needsNewConnection(handler)) return this.#withRoom.pop();
    if (this.#negotiating || (!spare && this.connections.size >= this.limits.connections)) return undefined;

    const connection = new Connection(this.route, this.#membership);
    this.connections.add(connection);
    if (connection.isNegotiating && !this.#speaksOnlyHttp1) this.#negotiating = connection;
    // The new one takes the place of the one that it was preferred to.
    spare?.destroy();
    return connection;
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
      for (let node = this.queue.first; node; node = this.queue.first) {
        const { handler, context } = node.value;
        const connection = this.#connectionFor(handler);
        if (!connection) return;
        this.queue.remove(node);
        context.runInAsyncScope(connection.send, connection, handler);
      }
    });
  }

  #reportIfEmpty(): void {
    if (this.connections.size === 0 && this.queue.size === 0) this.onEmpty();
  }
}
