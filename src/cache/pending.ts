import type { Entry } from './entry.js';

/**
 * What a request leaves to those who waited for it: an entry; `unshared` if each has to ask for itself; or
 * `abandoned` if it ended for a reason of its own, so that another takes its place.
 */
export type Shared = Entry | 'unshared' | 'abandoned';

/** The requests that are under way for one resource. */
export class PendingResource {
  /** True once the resource has changed, so that what these requests bring may be out of date. */
  isInvalidated = false;
  requests = 0;
  /** Those that others may wait for. */
  readonly shared = new Map<string, Promise<Shared>>();
}

export class PendingRequests {
  readonly #resources = new Map<string, PendingResource>();

  find(resource: string, name: string): Promise<Shared> | undefined {
    return this.#resources.get(resource)?.shared.get(name);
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
