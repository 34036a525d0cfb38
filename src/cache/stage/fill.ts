import type { Attempt, Next, Place } from '../../call/attempt.js';
import type { HeaderList } from '../../request/headers.js';
import type { HttpRequest } from '../../request/http-request.js';
import { MAX_STORE_WAIT } from '../../resilience/store-access.js';
import { codingsOf } from '../../response/decoding/content-decoding.js';
import { isRedirect, type ResponseHead } from '../../response/head/head.js';
import { declaredLength, rawHeader } from '../../response/head/raw-headers.js';
import type { ReceivedResponse } from '../../response/response.js';
import { isRequestError } from '../../results/errors.js';
import { setBackgroundTimeout, steadyNow } from '../../runtime/timers.js';
import { type Entry, entryOf, isConfirmedBy, renewed, variantOf } from '../entries/entry.js';
import { conditionsOf, isStorable, mayBeStorable, servesOnError, timeToKeep } from '../entries/freshness.js';
import type { CacheKey } from '../entries/keys.js';
import { withLifetime } from './lifetime.js';
import { keyOf, type Lookup } from './lookup.js';
import { type PendingResource, type SharedOutcome, SharedRequest } from './pending.js';
import { serve, serveStale } from './serve.js';
import { storeErrorReporter, whileWriting } from './store-wait.js';

/** The statuses that `stale-if-error` covers (RFC 5861 section 4). */
const ERROR_STATUSES = [500, 502, 503, 504];
/** A streamed body may never end, so coalesced calls wait for the body no longer than this. */
const MAX_WAIT_FOR_STREAM = 1000;

/** Like a 5xx, these statuses describe the server or the connection rather than the resource. */
const NOT_ABOUT_RESOURCE = [408, 421, 425, 429];
const isAboutServer = (status: number) => status >= 500 || NOT_ABOUT_RESOURCE.includes(status);

/** One request to the server, whose response fills or revalidates an entry and is shared with coalesced calls. */
export class Fill {
  readonly #pending: PendingResource;
  readonly #shared: SharedRequest | undefined;
  /** The request's cache key and headers after each renewal of its credentials. */
  readonly #renewals: { readonly key: CacheKey; readonly headers: HeaderList }[] = [];
  #conditions: readonly string[];
  /** When the request was last passed to the next stage, on the clocks of `Date.now()` and `steadyNow()`. */
  #sentAt = { wall: 0, steady: 0 };
  #timer: NodeJS.Timeout | undefined;
  #hasEnded = false;

  /** Calls that need `variant` can coalesce with this request. An undefined `variant` disables coalescing. */
  constructor(
    private readonly lookup: Lookup,
    private readonly request: HttpRequest,
    private readonly attempt: Attempt,
    variant: string | undefined,
  ) {
    const { cache, key, found, entry } = lookup;
    this.#conditions = entry ? conditionsOf(entry) : [];
    this.#pending = cache.pending.enter(key.resource);
    if (variant === undefined) return;
    this.#shared = new SharedRequest(key, attempt.coalescingGroup + variant, found.generation);
    this.#pending.offer(this.#shared);
  }

  async run(next: Next): Promise<ReceivedResponse> {
    const { request, attempt } = this;
    const { entry } = this.lookup;
    let response: ReceivedResponse;
    try {
      response = await this.#send(next);
      if (entry && response.status === 304 && !isConfirmedBy(entry, response.head().rawHeaders)) {
        await response.discard();
        this.#conditions = [];
        response = await this.#send(next);
      }
    } catch (error) {
      this.#end(this.#outcomeOf(error));
      const isUpstreamError = isRequestError(error) && (error.code === 'NETWORK' || error.code === 'TIMEOUT');
      if (!isUpstreamError || !servesOnError(entry, request)) throw error;
      return serveStale(entry, request, attempt);
    }

    let writing: Promise<unknown> | undefined;
    try {
      if (entry && this.#conditions.length > 0 && response.status === 304) {
        const confirmed = this.#confirmed(entry, response.head());
        writing = this.#store(confirmed);
        response = await serve(confirmed, 'revalidated', request, attempt);
      } else {
        response.head().cacheStatus = 'miss';
        writing = this.#storeWhenComplete(response);
      }
    } catch (error) {
      this.#end('unshared');
      throw error;
    }
    if (writing) await whileWriting(writing, attempt, MAX_STORE_WAIT);
    if (!ERROR_STATUSES.includes(response.status) || !servesOnError(entry, request)) return response;
    await response.discard();
    return serveStale(entry, request, attempt);
  }

  #send(next: Next): Promise<ReceivedResponse> {
    const { request, attempt } = this;
    const credentials = attempt.credentialsWith((fresh) => {
      this.#renewals.push({ key: keyOf(this.lookup.cache, fresh, attempt), headers: fresh.headers });
      return this.#withConditions(fresh);
    });
    // Coalesced calls are released as soon as the head shows that the response cannot be shared.
    const onHead = (head: ResponseHead) => {
      if (this.#shared?.listeners && head.status !== 304 && !this.#mayStore(head))
        this.#stopSharing('unshared');
    };
    const onMove = (place: Place) => this.#shared?.setQueued(place === 'gate' || place === 'pool');
    this.#sentAt = { wall: Date.now(), steady: steadyNow() };
    return next(this.#withConditions(request), attempt.with({ credentials, onHead, onMove }));
  }

  #withConditions(request: HttpRequest): HttpRequest {
    return this.#conditions.length > 0
      ? { ...request, headers: [...request.headers, ...this.#conditions] }
      : request;
  }

  #outcomeOf(error: unknown): SharedOutcome {
    if (!isRequestError(error)) return 'abandoned';
    if (error.code !== 'TIMEOUT' || error.phase === 'total')
      return error.code === 'NETWORK' ? 'unshared' : 'abandoned';
    return { phase: error.phase, limit: this.attempt.call.settings.timeouts[error.phase] ?? 0 };
  }

  /** When the request was sent, by `Date.now()`. Time in a limiter's or a pool's queue does not age the response. */
  #requestedAt({ connectedAt = 0 }: ResponseHead): number {
    const { wall, steady } = this.#sentAt;
    return Math.min(wall + Math.max(Math.floor(connectedAt - steady), 0), Date.now());
  }

  #confirmed(entry: Entry, head: ResponseHead): Entry {
    const { request, attempt, lookup } = this;
    const confirmed = renewed(entry, head.rawHeaders, request.headers, this.#requestedAt(head));
    return withLifetime(confirmed, confirmed.headers, lookup.cache.lifetime, request, attempt.call);
  }

  /** False if the head alone shows that the response cannot be stored. */
  #mayStore({ status, rawHeaders }: ResponseHead): boolean {
    const [{ lifetime, maxEntrySize }, { settings }] = [this.lookup.cache, this.attempt.call];
    if (!mayBeStorable(status, rawHeaders, lifetime !== undefined)) return false;
    // toFetch() leaves an unknown coding undecoded. Such a body is not stored, as other terminals would refuse it.
    const isLeftCoded =
      settings.decompresses && rawHeader(rawHeaders, 'content-encoding') && !codingsOf(rawHeaders, settings);
    return !isLeftCoded && (declaredLength(rawHeaders) ?? 0) <= maxEntrySize;
  }

  /** Returns a promise of the write only if the body is already complete. */
  #storeWhenComplete(response: ReceivedResponse): Promise<unknown> | undefined {
    const [head, { request, attempt }, { cache }] = [response.head(), this, this.lookup];
    if (!this.#mayStore(head)) return this.#endUnstored(head.status);
    const plain = entryOf(head, request.headers, this.#requestedAt(head));
    const entry = withLifetime(plain, head.rawHeaders, cache.lifetime, request, attempt.call);
    if (!isStorable(entry)) return this.#endUnstored(head.status);
    if (isRedirect(head) && attempt.maxRedirects !== undefined) return this.#store(entry);

    let writing: Promise<unknown> | undefined;
    this.#timer = setBackgroundTimeout(() => this.#stopSharing('unshared'), MAX_WAIT_FOR_STREAM);
    response.copyBody(cache.maxEntrySize, (body, isTooLarge) => {
      if (body) writing = this.#store({ ...entry, body });
      else if (isTooLarge) writing = this.#endUnstored(head.status);
      else this.#end('unshared');
    });
    return writing;
  }

  /** Ends the fill with an unstorable response, and deletes the entry that the response has outdated. */
  #endUnstored(status: number): Promise<unknown> | undefined {
    const { cache, key, entry, skippedStore } = this.lookup;
    this.#end('unshared');
    if (isAboutServer(status)) return undefined;
    // An error status does not mark the resource, as it may concern one request (a 401) or be temporary (a 404).
    if (!skippedStore && status < 400) cache.unstorable.markUnstorable(key, entry !== undefined);
    return entry && cache.storage.delete(key, storeErrorReporter(this.attempt));
  }

  /** Renewed credentials may belong to another cache key or variant than the one that was looked up. */
  #isForKey(entry: Entry): boolean {
    return this.#renewals.every(
      ({ key, headers }) =>
        key.hash === this.lookup.key.hash && variantOf(entry.headers, headers) === entry.variant,
    );
  }

  #store(entry: Entry): Promise<unknown> | undefined {
    const { cache, key, found } = this.lookup;
    if (!isStorable(entry)) return this.#endUnstored(entry.status);
    if (!this.#isForKey(entry)) return void this.#end('unshared');
    const time = timeToKeep(entry);
    cache.unstorable.markStorable(key, time);
    const isOfUse = time > 0 && !this.#pending.isInvalidated;
    const writing = isOfUse
      ? cache.storage.set(key, entry, found, storeErrorReporter(this.attempt))
      : undefined;
    if (!writing) return void this.#end(entry);
    // Until the store has the entry, a new call can still share this request.
    if (this.#shared) this.#shared.storing = writing;
    this.#shared?.settle(entry);
    return writing.then(() => this.#end(entry));
  }

  #stopSharing(outcome: SharedOutcome): void {
    if (!this.#shared) return;
    this.#pending.withdraw(this.#shared);
    this.#shared.settle(outcome);
  }

  #end(outcome: SharedOutcome): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#timer);
    this.#stopSharing(outcome);
    this.lookup.cache.pending.leave(this.lookup.key.resource, this.#pending);
  }
}
