import type { Ticket } from '../../load-control/queue.js';
import type { RetryBudget } from '../../load-control/retry-budget.js';
import type { Schemes } from '../../request/credentials.js';
import { runsAllOf } from '../../request/credentials.js';
import { LinkedList, type ListNode } from '../../util/linked-list.js';
import type { ConnectionOptions } from '../connection-options.js';
import type { TransportHandler } from '../handler.js';
import { checkAgainstRoute, routeKeyOf, routeOf } from '../route.js';
import { type OriginLimits, OriginPool } from './origin-pool.js';

/** A call in flight on a pool. */
export interface PooledCall {
  readonly auth: Schemes;
  /** True while the user's code runs in it, and so may be making a call of its own. */
  readonly isRunningHook: boolean;
  onPoolDestroyed(): void;
}

/** The inside of a `ConnectionPool`: an `OriginPool` for each route, and the calls that are in flight. */
export class PoolManager {
  /** By the key of their routes. */
  readonly origins = new Map<string, OriginPool>();
  // Whole calls are tracked rather than requests, so that a drain lets redirects and retries finish.
  readonly #calls = new LinkedList<PooledCall>();
  #closing: Promise<void> | undefined;
  /** The calls that were in flight when the pool began to close. */
  #finishing: PooledCall[] = [];
  #onDrained: (() => void) | undefined;

  constructor(
    readonly options: ConnectionOptions,
    private readonly limits: OriginLimits,
    readonly retryBudget: RetryBudget | undefined,
  ) {}

  /**
   * Whether a new call with these auth schemes may begin. A closing pool takes a call only while a hook of a finishing
   * call is running, because that hook may be fetching a token.
   */
  accepts(auth: Schemes): boolean {
    return (
      !this.#closing || this.#finishing.some((call) => call.isRunningHook && !runsAllOf(auth, call.auth))
    );
  }

  addCall(call: PooledCall): ListNode<PooledCall> {
    return this.#calls.add(call);
  }

  removeCall(node: ListNode<PooledCall>): void {
    this.#calls.remove(node);
    if (this.#calls.size === 0) this.#onDrained?.();
  }

  send(handler: TransportHandler, ticket: Ticket): void {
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
    origin.send(handler, ticket);
  }

  close(): Promise<void> {
    this.#closing ??= new Promise<void>((resolve) => {
      this.#finishing = this.#calls.values();
      if (this.#calls.size === 0) resolve();
      else this.#onDrained = resolve;
    }).then(async () => {
      this.#finishing = [];
      const connections = [...this.origins.values()].flatMap((origin) => [...origin.connections]);
      await Promise.all(connections.map((connection) => connection.destroy()));
    });
    return this.#closing;
  }

  destroy(): Promise<void> {
    const closing = this.close();
    this.#finishing = [];
    for (const call of this.#calls.values()) call.onPoolDestroyed();
    return closing;
  }
}
