import { LinkedList, type ListNode } from '../../linked-list.js';
import type { ConnectionOptions } from '../connection-options.js';
import type { TransportHandler } from '../handler.js';
import { checkAgainstRoute, routeKeyOf, routeOf } from '../route.js';
import { type OriginLimits, OriginPool } from './origin-pool.js';
import type { RetryBudget } from './retry-budget.js';

/** A call in flight on a pool. */
export interface PooledCall {
  onPoolDestroyed(): void;
}

/** The inside of a `ConnectionPool`: an `OriginPool` for each route, and the calls that are in flight. */
export class PoolManager {
  /** By the key of their routes. */
  readonly origins = new Map<string, OriginPool>();
  // Whole calls are tracked rather than requests, so that a drain lets redirects and retries finish.
  readonly #calls = new LinkedList<PooledCall>();
  #closing: Promise<void> | undefined;
  #onDrained: (() => void) | undefined;

  constructor(
    readonly options: ConnectionOptions,
    private readonly limits: OriginLimits,
    readonly retryBudget: RetryBudget | undefined,
  ) {}

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  addCall(call: PooledCall): ListNode<PooledCall> {
    return this.#calls.add(call);
  }

  removeCall(node: ListNode<PooledCall>): void {
    this.#calls.remove(node);
    if (this.#calls.size === 0) this.#onDrained?.();
  }

  send(handler: TransportHandler): void {
    const { request } = handler;
    const key = routeKeyOf(request, this.options);
    let origin = this.origins.get(key);
    const route = origin?.route ?? routeOf(request, this.options);
    checkAgainstRoute(request, route);
    if (!origin) {
      origin = new OriginPool(
        route,
        this.limits,
        () => this.origins.get(key) === origin && this.origins.delete(key),
      );
      this.origins.set(key, origin);
    }
    origin.send(handler);
  }

  close(): Promise<void> {
    this.#closing ??= new Promise<void>((resolve) => {
      if (this.#calls.size === 0) resolve();
      else this.#onDrained = resolve;
    }).then(async () => {
      const connections = [...this.origins.values()].flatMap((origin) => [...origin.connections]);
      await Promise.all(connections.map((connection) => connection.destroy()));
    });
    return this.#closing;
  }

  destroy(): Promise<void> {
    const closing = this.close();
    for (const call of this.#calls.values()) call.onPoolDestroyed();
    return closing;
  }
}
