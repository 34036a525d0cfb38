import type { Agent, Dispatcher } from 'undici';
import { load } from '../load.js';
import { Roster, type Seat } from '../roster.js';
import type { ConnectionOptions } from './connection-options.js';
import { type OriginLimits, OriginPool } from './origin-pool.js';
import type { RetryBudget } from './retry-budget.js';
import { routeKeyOf } from './route.js';
import type { Wire, WireHandler } from './wire.js';

/** A call in flight on a pool. */
export interface PoolUser {
  onPoolDestroyed(): void;
}

/** What stands behind a `ConnectionPool`. */
export class PoolCore {
  readonly origins = new Set<OriginPool>();
  // Whole calls are tracked rather than requests, so that a drain lets redirects and retries finish.
  readonly #users = new Roster<PoolUser>();
  #agent: Agent | undefined;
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

  enter(user: PoolUser): Seat<PoolUser> {
    return this.#users.add(user);
  }

  leave(seat: Seat<PoolUser>): void {
    this.#users.remove(seat);
    if (this.#users.size === 0) this.#onDrained?.();
  }

  dispatch(wire: Wire, handler: WireHandler): void {
    this.#agent ??= new (load.undiciAgent())({ factory: () => this.#addOrigin() as unknown as Dispatcher });
    // The agent files its dispatchers under `origin`, and does not parse it.
    const origin = routeKeyOf(wire.request, this.options);
    const options = origin === wire.origin ? wire : { ...wire, origin };
    this.#agent.dispatch(
      options as unknown as Dispatcher.DispatchOptions,
      handler as Dispatcher.DispatchHandler,
    );
  }

  close(): Promise<void> {
    this.#closing ??= new Promise<void>((resolve) => {
      if (this.#users.size === 0) resolve();
      else this.#onDrained = resolve;
    }).then(() => this.#agent?.close());
    return this.#closing;
  }

  destroy(): Promise<void> {
    const closing = this.close();
    for (const user of this.#users.members()) user.onPoolDestroyed();
    return closing;
  }

  #addOrigin(): OriginPool {
    const origin = new OriginPool(this.options, this.limits);
    this.origins.add(origin);
    return origin.once('disconnect', () => this.origins.delete(origin));
  }
}
