import type { TimeoutPhase } from '../../results/errors.js';
import type { Entry } from '../entries/entry.js';
import type { CacheKey } from '../entries/keys.js';

/**
 * The result of a shared request for the calls that wait for it: an entry; the limit that timed out; `unshared` if each
 * call must send its own request; or `abandoned` if only the leader's call failed, so a new leader takes over.
 */
export type SharedOutcome =
  Entry | { readonly phase: TimeoutPhase; readonly limit: number } | 'unshared' | 'abandoned';

/** A request that other calls can wait for. */
export class SharedRequest {
  outcome: SharedOutcome | undefined;
  /** True while the request waits for a limiter or a connection. */
  isQueued = false;
  /** Resolves to the generation under which the store has saved the response. */
  storing: Promise<string | undefined> | undefined;
  /** The listeners are called when the outcome or `isQueued` changes. */
  listeners: Set<() => void> | undefined;

  /** `group` separates requests for one key. `generation` is the resource's generation before the request was sent. */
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

  settle(outcome: SharedOutcome): void {
    if (this.outcome) return;
    this.outcome = outcome;
    for (const listener of this.listeners ?? []) listener();
  }
}

/** The requests that are under way for one resource. */
export class PendingResource {
  /** True once the resource has changed, so that the responses to these requests may be outdated. */
  isInvalidated = false;
  requests = 0;
  /** Indexing needs the key's hash, so a request is indexed only once a second call asks for the resource. */
  #unindexed: SharedRequest | undefined;
  #byKey: Map<string, SharedRequest> | undefined;

  find(key: CacheKey, group: string): SharedRequest | undefined {
    this.#index();
    return this.#byKey?.get(key.hash + group);
  }

  offer(request: SharedRequest): void {
    this.#index();
    this.#unindexed = request;
  }

  withdraw(request: SharedRequest): void {
    if (this.#unindexed === request) this.#unindexed = undefined;
    else if (this.#byKey?.get(request.key.hash + request.group) === request)
      this.#byKey.delete(request.key.hash + request.group);
  }

  #index(): void {
    if (!this.#unindexed) return;
    this.#byKey ??= new Map();
    this.#byKey.set(this.#unindexed.key.hash + this.#unindexed.group, this.#unindexed);
    this.#unindexed = undefined;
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

  /** Registers a request for the resource. The caller must call `leave()` afterwards. */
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
