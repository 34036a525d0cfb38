import type { TimeoutPhase } from '../../results/errors.js';
import type { Entry } from '../entries/entry.js';
import type { CacheKey } from '../entries/keys.js';

/**
 * What a request leaves to the calls that waited for it: an entry; the limit at which it timed out; `unshared` if each
 * call has to ask for itself; or `abandoned` if it ended for a reason of its own, so that another takes its place.
 */
export type Shared =
  Entry | { readonly phase: TimeoutPhase; readonly limit: number } | 'unshared' | 'abandoned';

/** A request that other calls can wait for. */
export class SharedRequest {
  outcome: Shared | undefined;
  /** True while it waits for a limiter or a connection. */
  isQueued = false;
  /** Gives the generation under which a store has taken its answer. */
  storing: Promise<string | undefined> | undefined;
  /** Each is called when the outcome or `isQueued` changes. */
  listeners: Set<() => void> | undefined;

  /** `group` tells it from other requests for the key. `generation` is that of the resource before it left. */
  constructor(
    readonly key: CacheKey,
    readonly group: string,
    readonly generation: string | undefined,
  ) {}

  setQueued(isQueued: boolean): void {
    if (isQueued === this.isQueued) return;
    this.isQueued = isQueued;
    for (const listener of this.listeners ?? []) listener();
  }

  settle(outcome: Shared): void {
    if (this.outcome) return;
    this.outcome = outcome;
    for (const listener of this.listeners ?? []) listener();
  }
}

/** The requests that are under way for one resource. */
export class PendingResource {
  /** True once the resource has changed, so that what these requests bring may be out of date. */
  isInvalidated = false;
  requests = 0;
  /** A request gets its name, which takes a hash, only once a second call asks for the resource. */
  #unnamed: SharedRequest | undefined;
  #byName: Map<string, SharedRequest> | undefined;

  find(key: CacheKey, group: string): SharedRequest | undefined {
    this.#name();
    return this.#byName?.get(key.hash + group);
  }

  offer(request: SharedRequest): void {
    this.#name();
    this.#unnamed = request;
  }

  withdraw(request: SharedRequest): void {
    if (this.#unnamed === request) this.#unnamed = undefined;
    else if (this.#byName?.get(request.key.hash + request.group) === request)
      this.#byName.delete(request.key.hash + request.group);
  }

  #name(): void {
    if (!this.#unnamed) return;
    this.#byName ??= new Map();
    this.#byName.set(this.#unnamed.key.hash + this.#unnamed.group, this.#unnamed);
    this.#unnamed = undefined;
  }
}

export class PendingRequests {
  readonly #resources = new Map<string, PendingResource>();

  find(key: CacheKey, group: string): SharedRequest | undefined {
    return this.#resources.get(key.resource)?.find(key, group);
  }

  /** Keeps later calls from waiting for a request. */
  withdraw(request: SharedRequest): void {
    this.#resources.get(request.key.resource)?.withdraw(request);
  }

  /** `leave()` must follow. */
  enter(resource: string): PendingResource {
    const pending = this.#resources.get(resource) ?? new PendingResource();
    this.#resources.set(resource, pending);
    pending.requests++;
    return pending;
  }

  leave(resource: string, pending: PendingResource): void {
    if (--pending.requests === 0 && !pending.isInvalidated) this.#resources.delete(resource);
  }

  invalidate(resource: string): void {
    const pending = this.#resources.get(resource);
    if (pending) pending.isInvalidated = true;
    this.#resources.delete(resource);
  }

  invalidateAll(): void {
    for (const resource of this.#resources.keys()) this.invalidate(resource);
  }
}
