import { StoreAccess } from '../../resilience/store-access.js';
import { hasMethod } from '../../util/values.js';
import type { OnStoreError } from './storage.js';

/** A Keyv instance, or anything of its shape. Values are plain JSON, and `ttl` is in milliseconds. */
export interface CacheStore {
  /** Gives what was set, or `undefined`. */
  get(key: string): unknown;
  /** Keeps a value, for `ttl` at most. It has failed if it throws, gives `false`, or the store emits `error`. */
  set(key: string, value: unknown, ttl: number): unknown;
  /** Forgets one value. */
  delete(key: string): unknown;
  /** Forgets all values. */
  clear(): unknown;
}

/** Stands for a value that was missing while the store reported an error, and that may therefore exist. */
const UNKNOWN = Symbol('unknown');

type Command = 'get' | 'set' | 'delete';

interface Emitter {
  on(event: string, listener: (error: unknown) => void): unknown;
}

interface Events {
  /** Each `error` event makes a new object, so that a command can detect an event by comparing identities. */
  failure: { readonly error: unknown } | undefined;
  isDisconnected: boolean;
}

const eventsByStore = new WeakMap<CacheStore, Events>();

/**
 * Keyv 4 and 6 crash the process on an `error` event with no listener. Keyv 5 and 6 resolve a failed command, and the
 * event is the only sign of a failed `get`, or of a failed `set` in Keyv 5's Redis adapter.
 */
function eventsOf(store: CacheStore): Events {
  const known = eventsByStore.get(store);
  if (known) return known;
  const events: Events = { failure: undefined, isDisconnected: false };
  eventsByStore.set(store, events);
  if (!hasMethod(store, 'on')) return events;
  const emitter = store as CacheStore & Emitter;
  emitter.on('error', (error) => {
    events.failure = { error };
  });
  emitter.on('disconnect', () => {
    events.isDisconnected = true;
  });
  return events;
}

/** Runs commands on a user's store, and knows whether each has worked. Only `clear()` can reject. */
export class StoreClient {
  /** The latest failure, which also explains why later commands were skipped. */
  lastError: unknown;
  readonly #events: Events;
  /** A full Redis refuses only `set`, so each command has its own cooldown. A timeout suspends all commands. */
  readonly #access = { get: new StoreAccess(), set: new StoreAccess(), delete: new StoreAccess() };

  constructor(private readonly store: CacheStore) {
    this.#events = eventsOf(store);
  }

  /** True from the store's `disconnect()` until the next call. A command would reconnect and keep the process alive. */
  get isDisconnected(): boolean {
    return this.#events.isDisconnected;
  }

  /** How many commands have run out of time and are still unanswered. */
  get overdue(): number {
    const access = this.#access;
    return access.get.overdue + access.set.overdue + access.delete.overdue;
  }

  noteUse(): void {
    this.#events.isDisconnected = false;
  }

  can(command: Command): boolean {
    const access = this.#access;
    const isStalled = access.get.isStalled || access.set.isStalled || access.delete.isStalled;
    return access[command].isAvailable && !isStalled;
  }

  /** Gives `undefined` if the store could not be read. */
  get(keys: readonly string[], onError: OnStoreError): Promise<unknown[] | undefined> {
    const read = async () => {
      const { failure } = this.#events;
      const values = await Promise.all(keys.map(async (key) => this.store.get(key)));
      return values.map((value) => value ?? (this.#events.failure === failure ? undefined : UNKNOWN));
    };
    return this.#attempt('get', read, onError);
  }

  /** A command that `isForced` is sent even during the cooldown after a failure. */
  async set(
    key: string,
    value: unknown,
    ttl: number,
    onError: OnStoreError,
    isForced = false,
  ): Promise<boolean> {
    const write = async () => {
      if ((await this.#checked(() => this.store.set(key, value, ttl))) !== false) return true;
      throw new Error('The store refused to keep a value');
    };
    return (await this.#attempt('set', write, onError, isForced)) ?? false;
  }

  delete(key: string, onError: OnStoreError, isForced = false): Promise<unknown> {
    return this.#attempt('delete', () => this.#checked(() => this.store.delete(key)), onError, isForced);
  }

  async clear(): Promise<void> {
    await this.#checked(() => this.store.clear());
  }

  /** Runs a command, and rejects if the store emits an error meanwhile. */
  async #checked(command: () => unknown): Promise<unknown> {
    const { failure } = this.#events;
    const result = await command();
    if (this.#events.failure !== failure) throw this.#events.failure?.error;
    return result;
  }

  #attempt<Value>(
    command: Command,
    work: () => Promise<Value>,
    onError: OnStoreError,
    isForced = false,
  ): Promise<Value | undefined> {
    if (this.isDisconnected || !(isForced || this.can(command))) return Promise.resolve(undefined);
    return this.#access[command].attempt(work, (error) => {
      this.lastError = error;
      onError(error);
    });
  }
}
