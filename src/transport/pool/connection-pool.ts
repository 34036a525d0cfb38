import { RETRY_BUDGET_RULES, RetryBudget, type RetryBudgetOptions } from '../../load-control/retry-budget.js';
import { InvalidRequestError } from '../../results/errors.js';
import { STATE } from '../../util/builds.js';
import { checkOptions, isCount, isRecord, LIMIT, MAX_DELAY, type Rule } from '../../util/values.js';
import {
  CONNECTION_RULES,
  type ConnectionOptions,
  checkCombinations,
  mergeConnectionOptions,
  NO_OPTIONS,
} from '../connection-options.js';
import { PoolManager } from './pool-manager.js';

/** Options of a `ConnectionPool`. */
export interface PoolOptions extends ConnectionOptions {
  /** The most connections to one origin; further requests wait their turn. Default: `Infinity`. */
  readonly connections?: number | undefined;
  /**
   * The longest that a connection may stay idle, in milliseconds. Default: 4000, or up to 10 minutes where the
   * server's `Keep-Alive` header allows it.
   */
  readonly keepAliveTimeout?: number | undefined;
  /**
   * The age in milliseconds at which a connection takes no new request, so that a DNS change or a new replica gets
   * traffic. Jitter takes off up to a fifth. `Infinity` turns this off. Default: 120,000.
   */
  readonly maxConnectionAge?: number | undefined;
  /** Limits retries, so that they cannot swamp a failing origin; `false` turns that off. Default: on. */
  readonly retryBudget?: RetryBudgetOptions | boolean | undefined;
}

/** A pool's state at one moment, over all of its origins. */
export interface PoolStats {
  /** Origins that have a connection or a waiting request. */
  readonly origins: number;
  /** Connections that are open or opening. */
  readonly connections: number;
  /** Connections that carry no request. */
  readonly idle: number;
  /** Requests that are on a connection. */
  readonly active: number;
  /** Requests that wait for a connection. */
  readonly queued: number;
}

const POOL_RULES = {
  ...CONNECTION_RULES,
  connections: LIMIT,
  keepAliveTimeout: [
    (value) => isCount(value) && value > 0 && value <= MAX_DELAY,
    `a whole number of milliseconds from 1 to ${MAX_DELAY}`,
  ],
  maxConnectionAge: LIMIT,
  retryBudget: [(value) => typeof value === 'boolean' || isRecord(value), 'false or an object of options'],
} satisfies Record<keyof PoolOptions, Rule>;

/**
 * Keeps connections open between calls. Make one, pass it to `pool()`, and close it at shutdown. It opens no
 * connection until the first request, and does not keep an idle process alive.
 */
export class ConnectionPool implements AsyncDisposable {
  readonly #manager: PoolManager;

  /** Throws an `InvalidRequestError` that lists every wrong option. */
  constructor(options: PoolOptions = {}) {
    const problems: string[] = [];
    const checked = checkOptions('ConnectionPool', options, POOL_RULES, problems);
    const {
      connections = Infinity,
      keepAliveTimeout,
      maxConnectionAge = 120_000,
      retryBudget = true,
      ...rest
    } = checked;
    const connection =
      Object.keys(rest).length > 0 ? mergeConnectionOptions(NO_OPTIONS, rest, problems) : NO_OPTIONS;
    checkCombinations(connection, problems);
    const budgetOptions = typeof retryBudget === 'boolean' ? {} : retryBudget;
    const budget = new RetryBudget(checkOptions('retryBudget', budgetOptions, RETRY_BUDGET_RULES, problems));
    if (problems.length > 0) throw new InvalidRequestError({ method: '', url: '' }, problems);
    this.#manager = new PoolManager(
      connection,
      { connections, keepAliveTimeout, maxConnectionAge },
      retryBudget ? budget : undefined,
    );
  }

  /** Counts the connections and requests. */
  stats(): PoolStats {
    const origins = [...this.#manager.origins.values()];
    const connections = origins.flatMap((origin) => [...origin.connections]);
    return {
      origins: origins.length,
      connections: connections.length,
      idle: connections.filter(({ requests }) => requests === 0).length,
      active: origins.reduce((sum, { active }) => sum + active, 0),
      queued: origins.reduce((sum, { queue }) => sum + queue.size, 0),
    };
  }

  /** Refuses new calls, lets those in flight finish with their retries, then closes the connections. */
  close(): Promise<void> {
    return this.#manager.close();
  }

  /** Refuses new calls, fails those in flight with `NETWORK`, and closes the connections. */
  destroy(): Promise<void> {
    return this.#manager.destroy();
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [STATE](): { pool: PoolManager } {
    return { pool: this.#manager };
  }
}
