import { endpointOf, type HttpRequest, urlOf } from '../request/http-request.js';
import { steadyNow } from '../runtime/timers.js';
import { remember } from '../util/values.js';

const FREE_REFRESHES = 2;
/** An endpoint that has not caused a refresh yet gets this higher limit before the backoff applies. */
const FREE_FOR_NEW_ENDPOINTS = 4;
const FIRST_PAUSE = 1000;
const MAX_PAUSE = 30_000;
const MAX_REMEMBERED = 100;

/** The refreshes that led to a token without fixing the 401s that caused them. */
interface Refreshes {
  readonly count: number;
  readonly lastAt: number;
  readonly endpoints: ReadonlySet<string>;
  /** The URLs and endpoints that have accepted a token meanwhile. */
  readonly accepting: Map<string, true>;
  /** The URL that caused the last refresh, and the history before that refresh. */
  readonly last: { readonly url: string; readonly before: Refreshes | undefined } | undefined;
}

const namesOf = (request: HttpRequest) => ({
  url: `${request.method} ${urlOf(request)}`,
  endpoint: endpointOf(request.method, request.path) + request.origin,
});

/**
 * Backs off from refreshing on 401s that a new token does not fix, such as those for a missing permission. The history
 * is kept by token, as one provider may serve many tenants.
 */
export class RefreshHistory {
  readonly #byToken = new Map<string, Refreshes>();

  get isEmpty(): boolean {
    return this.#byToken.size === 0;
  }

  isWorthRefreshing(refused: string, request: HttpRequest): boolean {
    const past = this.#byToken.get(refused);
    if (!past || past.count < FREE_REFRESHES) return true;
    const { url, endpoint } = namesOf(request);
    // A 401 for a URL that accepted a token earlier suggests that the token has been revoked.
    if (past.accepting.has(url)) return true;
    if (
      !past.endpoints.has(endpoint) &&
      (past.accepting.has(endpoint) || past.count < FREE_FOR_NEW_ENDPOINTS)
    )
      return true;
    return steadyNow() - past.lastAt >= Math.min(FIRST_PAUSE * 2 ** (past.count - FREE_REFRESHES), MAX_PAUSE);
  }

  noteRefresh(refused: string, fresh: string, request: HttpRequest): void {
    const before = this.#byToken.get(refused);
    const { url, endpoint } = namesOf(request);
    const refreshes = {
      count: (before?.count ?? 0) + 1,
      lastAt: steadyNow(),
      endpoints: new Set([...(before?.endpoints ?? []), endpoint].slice(-MAX_REMEMBERED)),
      accepting: before?.accepting ?? new Map(),
      last: { url, before: before && { ...before, last: undefined } },
    };
    refreshes.accepting.delete(url);
    this.#byToken.delete(refused);
    remember(this.#byToken, fresh, refreshes, MAX_REMEMBERED);
  }

  noteAccepted(token: string, request: HttpRequest): void {
    const past = this.#byToken.get(token);
    if (!past) return;
    const { url, endpoint } = namesOf(request);
    for (const name of [url, endpoint]) remember(past.accepting, name, true, MAX_REMEMBERED);
    // If the URL that caused the last refresh now succeeds, that refresh helped and no longer counts.
    if (past.last?.url !== url) return;
    if (past.last.before) this.#byToken.set(token, past.last.before);
    else this.#byToken.delete(token);
  }
}
