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

/** Stands for a value that was not found while the store reported an error, and so may well be there. */
const UNKNOWN = Symbol('unknown');

type Command = 'get' | 'set' | 'delete';

interface Emitter {
  on(event: string, listener: (error: unknown) => void): unknown;
}

interface Events {
  /** A new object for each `error` event. */
  failure: { readonly error: unknown } | undefined;
  isDisconnected: boolean;
}

const eventsByStore = new WeakMap<CacheStore, Events>();

/**
 * Keyv 4 and 6 end the process at an `error` event that nobody hears. Keyv 5 and 6 resolve a command that has failed,
 * and for a failed `get`, or a failed `set` of Keyv 5's Redis adapter, that event is the only sign.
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
  /** The latest failure, which is also why later commands were not tried. */
  lastError: unknown;
  readonly #events: Events;
  /** A full Redis refuses `set` alone, so each command rests by itself. A stall rests them all. */
  readonly #access = { get: new StoreAccess(), set: new StoreAccess(), delete: new StoreAccess() };

  constructor(private readonly store: CacheStore) {
    this.#events = eventsOf(store);
  }

  /** True from the store's `disconnect()` until `noteUse()`. A command would connect it again, and hold the process open. */
  get isDisconnected(): boolean {
    return this.#events.isDisconnected;
  }

  /** How many commands have run out of time and are still unanswered. */
  get overdue(): number {
    const access = this.#access;
    return access.get.overdue + access.set.overdue + access.delete.overdue;
  }

  /** Is called when a new call needs the store. */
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

  /** A command that `isUrgent` is sent even while the store rests. */
  async set(
    key: string,
    value: unknown,
    ttl: number,
    onError: OnStoreError,
    isUrgent = false,
  ): Promise<boolean> {
    const write = async () => {
      if ((await this.#checked(() => this.store.set(key, value, ttl))) !== false) return true;
      throw new Error('The store refused to keep a value');
    };
    return (await this.#attempt('set', write, onError, isUrgent)) ?? false;
  }

  delete(key: string, onError: OnStoreError, isUrgent = false): Promise<unknown> {
    return this.#attempt('delete', () => this.#checked(() => this.store.delete(key)), onError, isUrgent);
  }

  async clear(): Promise<void> {
    await this.#checked(() => this.store.clear());
  }

  /** Rejects if the store emits an error meanwhile. */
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
    isUrgent = false,
  ): Promise<Value | undefined> {
    if (this.isDisconnected || !(isUrgent || this.can(command))) return Promise.resolve(undefined);
    return this.#access[command].attempt(work, (error) => {
      this.lastError = error;
      onError(error);
    });
  }
}
