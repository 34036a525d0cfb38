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
import { type PendingResource, type Shared, SharedRequest } from './pending.js';
import { serve, serveStale } from './serve.js';
import { storeErrorReporter, whileWriting } from './store-wait.js';

/** RFC 5861 section 4. */
const ERROR_STATUSES = [500, 502, 503, 504];
/** A streamed body may never end, so other calls wait no longer than this for it. */
const MAX_WAIT_FOR_STREAM = 1000;

/** These and a 5xx tell of the server's state or of the connection, and nothing of the resource. */
const NOT_ABOUT_RESOURCE = [408, 421, 425, 429];
const isAboutServer = (status: number) => status >= 500 || NOT_ABOUT_RESOURCE.includes(status);

/** One request to the server, whose answer fills or renews an entry, and is shared with the calls that wait for it. */
export class Fill {
  readonly #pending: PendingResource;
  readonly #shared: SharedRequest | undefined;
  /** The request as each renewal of its credentials has made it. */
  readonly #renewals: { readonly key: CacheKey; readonly headers: HeaderList }[] = [];
  #conditions: readonly string[];
  /** When the request was last handed down, on the clocks of `Date.now()` and `steadyNow()`. */
  #sentAt = { wall: 0, steady: 0 };
  #timer: NodeJS.Timeout | undefined;
  #hasEnded = false;

  /** Other calls that need `variant` can wait for it. If that is `undefined`, none can. */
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
      const isUpstreams = isRequestError(error) && (error.code === 'NETWORK' || error.code === 'TIMEOUT');
      if (!isUpstreams || !servesOnError(entry, request)) throw error;
      return serveStale(entry, request, attempt);
    }

    let writing: Promise<unknown> | undefined;
    try {
      if (entry && this.#conditions.length > 0 && response.status === 304) {
        const confirmed = this.#confirmed(entry, response.head());
        writing = this.#keep(confirmed);
        response = await serve(confirmed, 'revalidated', request, attempt);
      } else {
        response.head().cacheStatus = 'miss';
        writing = this.#take(response);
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
    // Calls that wait need not wait for a body that they cannot have.
    const onHead = (head: ResponseHead) => {
      if (this.#shared?.listeners && head.status !== 304 && !this.#mayStore(head)) this.#share('unshared');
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

  #outcomeOf(error: unknown): Shared {
    if (!isRequestError(error)) return 'abandoned';
    if (error.code !== 'TIMEOUT' || error.phase === 'total')
      return error.code === 'NETWORK' ? 'unshared' : 'abandoned';
    return { phase: error.phase, limit: this.attempt.call.settings.timeouts[error.phase] ?? 0 };
  }

  /** When the request left, on the clock of `Date.now()`. Its time in our own queues does not age the answer. */
  #requestedAt({ connectedAt = 0 }: ResponseHead): number {
    const { wall, steady } = this.#sentAt;
    return Math.min(wall + Math.max(Math.floor(connectedAt - steady), 0), Date.now());
  }

  #confirmed(entry: Entry, head: ResponseHead): Entry {
    const { request, attempt, lookup } = this;
    const confirmed = renewed(entry, head.rawHeaders, request.headers, this.#requestedAt(head));
    return withLifetime(confirmed, confirmed.headers, lookup.cache.lifetime, request, attempt.call);
  }

  /** False where the head alone shows that the answer cannot be stored. */
  #mayStore({ status, rawHeaders }: ResponseHead): boolean {
    const [{ lifetime, maxEntrySize }, { settings }] = [this.lookup.cache, this.attempt.call];
    if (!mayBeStorable(status, rawHeaders, lifetime !== undefined)) return false;
    // toFetch() leaves an unknown coding undecoded. Such a body is not stored, as other terminals would refuse it.
    const isLeftCoded =
      settings.decompresses && rawHeader(rawHeaders, 'content-encoding') && !codingsOf(rawHeaders, settings);
    return !isLeftCoded && (declaredLength(rawHeaders) ?? 0) <= maxEntrySize;
  }

  /** Stores a response once its body is whole. It gives a promise of the write only if the body is whole already. */
  #take(response: ReceivedResponse): Promise<unknown> | undefined {
    const [head, { request, attempt }, { cache }] = [response.head(), this, this.lookup];
    if (!this.#mayStore(head)) return this.#passBy(head.status);
    const plain = entryOf(head, request.headers, this.#requestedAt(head));
    const entry = withLifetime(plain, head.rawHeaders, cache.lifetime, request, attempt.call);
    if (!isStorable(entry)) return this.#passBy(head.status);
    if (isRedirect(head) && attempt.maxRedirects !== undefined) return this.#keep(entry);

    let writing: Promise<unknown> | undefined;
    this.#timer = setBackgroundTimeout(() => this.#share('unshared'), MAX_WAIT_FOR_STREAM);
    response.copyBody(cache.maxEntrySize, (body, isTooLarge) => {
      if (body) writing = this.#keep({ ...entry, body });
      else if (isTooLarge) writing = this.#passBy(head.status);
      else this.#end('unshared');
    });
    return writing;
  }

  /** Ends with an answer that cannot be stored, and drops the entry that it has outdated. */
  #passBy(status: number): Promise<unknown> | undefined {
    const { cache, key, entry, isSkipped } = this.lookup;
    this.#end('unshared');
    if (isAboutServer(status)) return undefined;
    // An error may be about this request alone, as a 401 is, or soon be over, as a 404 is.
    if (!isSkipped && status < 400) cache.unstorable.add(key, entry !== undefined);
    return entry && cache.storage.delete(key, storeErrorReporter(this.attempt));
  }

  /** Renewed credentials may belong to another cache key or variant than the one that was looked up. */
  #isForKey(entry: Entry): boolean {
    return this.#renewals.every(
      ({ key, headers }) =>
        key.hash === this.lookup.key.hash && variantOf(entry.headers, headers) === entry.variant,
    );
  }

  #keep(entry: Entry): Promise<unknown> | undefined {
    const { cache, key, found } = this.lookup;
    if (!isStorable(entry)) return this.#passBy(entry.status);
    if (!this.#isForKey(entry)) return void this.#end('unshared');
    const time = timeToKeep(entry);
    cache.unstorable.delete(key, time);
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

  #share(outcome: Shared): void {
    if (!this.#shared) return;
    this.#pending.withdraw(this.#shared);
    this.#shared.settle(outcome);
  }

  #end(outcome: Shared): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#timer);
    this.#share(outcome);
    this.lookup.cache.pending.leave(this.lookup.key.resource, this.#pending);
  }
}
