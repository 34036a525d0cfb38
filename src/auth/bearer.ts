import { callerOf, markSignal } from '../call/caller.js';
import type { AuthChallenge, AuthScheme, CallContext, TokenProvider } from '../call/hooks.js';
import { LazyContext } from '../call/lazy-context.js';
import type { AuthLayer } from '../call/settings.js';
import type { TokenPlace } from '../request/credentials.js';
import { checkToken } from '../request/credentials.js';
import { getHeader } from '../request/headers.js';
import { type HttpRequest, withHeader } from '../request/http-request.js';
import { type PreparedRequest, UNWRAP, WRAP } from '../request/prepared-request.js';
import { InvalidRequestError } from '../results/errors.js';
import { remember } from '../util/values.js';
import { RefreshHistory } from './refresh-history.js';
import { SharedTask } from './shared-task.js';

const MAX_REMEMBERED_REFRESHES = 100;

const OWN_SIGNAL = { ...Object.getOwnPropertyDescriptor(LazyContext.prototype, 'signal'), enumerable: true };

class ProviderContext extends LazyContext {
  readonly refresh = false;

  constructor(source: CallContext) {
    super(source);
    // `signal` is an own property, so that a provider which wraps another provider can pass on `{ ...context }`.
    Object.defineProperty(this, 'signal', OWN_SIGNAL);
  }
}

/** The state that all builders with one provider share, whichever header carries the token. */
interface ProviderState {
  /** Single-flight refreshes by refused token. One provider may serve many tenants, whose refreshes must not mix. */
  readonly refreshes: Map<string, SharedTask<string>>;
  readonly history: RefreshHistory;
  /** The auth layers by header and prefix. */
  readonly layers: Map<string, AuthLayer>;
}

class BearerScheme implements AuthScheme {
  readonly #provider: TokenProvider;
  readonly #refreshes: ProviderState['refreshes'];
  readonly #history: RefreshHistory;
  readonly #place: TokenPlace;

  constructor(provider: TokenProvider, { refreshes, history }: ProviderState, place: TokenPlace) {
    this.#provider = provider;
    this.#refreshes = refreshes;
    this.#history = history;
    this.#place = place;
  }

  authorize(request: PreparedRequest, context: CallContext): PreparedRequest | Promise<PreparedRequest> {
    const provide = this.#provider;
    const token = provide(new ProviderContext(context));
    if (typeof token === 'string') return this.#attach(request, token);
    return Promise.resolve(token).then((settled) => this.#attach(request, settled));
  }

  async reauthorize(
    request: PreparedRequest,
    { rejected, signal }: AuthChallenge,
  ): Promise<PreparedRequest | undefined> {
    const refused = this.#tokenIn(rejected[UNWRAP]());
    if (!this.#refreshes.has(refused) && !this.#history.isWorthRefreshing(refused, request[UNWRAP]()))
      return undefined;
    const seen = new Set([refused]);
    let token = await this.#refreshOf(refused, request, signal).join(signal);
    // After a very late 401, the token that replaced the refused one may itself have been replaced.
    while (!seen.has(token) && this.#refreshes.has(token)) {
      seen.add(token);
      token = await this.#refreshOf(token, request, signal).join(signal);
    }
    return this.#withToken(request, token);
  }

  noteAccepted(request: HttpRequest): void {
    if (!this.#history.isEmpty) this.#history.noteAccepted(this.#tokenIn(request), request);
  }

  #tokenIn({ headers }: HttpRequest): string {
    return getHeader(headers, this.#place.header)?.slice(this.#place.prefix.length) ?? '';
  }

  /** Avoids the public `withHeader()`, which would validate the value a second time. */
  #withToken(request: PreparedRequest, token: string): PreparedRequest {
    return request[WRAP](withHeader(request[UNWRAP](), this.#place.header, this.#place.prefix + token));
  }

  #checked(given: unknown, request: PreparedRequest): string {
    const problems: string[] = [];
    const token = checkToken("the provider's token", given, this.#place.header, problems);
    if (token === undefined) throw new InvalidRequestError(request.toJSON(), problems);
    return token;
  }

  #attach(request: PreparedRequest, given: unknown): PreparedRequest {
    const token = this.#checked(given, request);
    // The provider still gives this token after its refresh, so the next 401 for the token needs a new refresh.
    if (this.#refreshes.size > 0 && this.#refreshes.get(token)?.isSettled) this.#refreshes.delete(token);
    return this.#withToken(request, token);
  }

  #refreshOf(refusedToken: string, request: PreparedRequest, firstCaller: AbortSignal): SharedTask<string> {
    const running = this.#refreshes.get(refusedToken);
    if (running && !running.wasAbandoned) return running;
    const provide = this.#provider;
    const task = new SharedTask(async (signal) => {
      markSignal(signal, { startedAt: callerOf(firstCaller).startedAt, refusedToken });
      const fresh = this.#checked(await provide({ refresh: true, signal }), request);
      this.#history.noteRefresh(refusedToken, fresh, request[UNWRAP]());
      return fresh;
    });
    remember(this.#refreshes, refusedToken, task, MAX_REMEMBERED_REFRESHES);
    return task;
  }
}

const states = new WeakMap<TokenProvider, ProviderState>();

/** The state is kept by provider, so that builders which were set up separately still share a refresh. */
export function bearerLayer(provider: TokenProvider, place: TokenPlace): AuthLayer {
  const state = states.get(provider) ?? {
    refreshes: new Map(),
    history: new RefreshHistory(),
    layers: new Map(),
  };
  states.set(provider, state);
  const key = `${place.header} ${place.prefix}`;
  const known = state.layers.get(key);
  if (known) return known;
  const scheme = new BearerScheme(provider, state, place);
  const layer: AuthLayer = { scheme, header: place.header, onAccepted: (sent) => scheme.noteAccepted(sent) };
  state.layers.set(key, layer);
  return layer;
}
