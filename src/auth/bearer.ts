import { callerOf, markSignal } from '../call/caller.js';
import type { AuthChallenge, AuthScheme, CallContext, TokenProvider } from '../call/hooks.js';
import { LazyContext } from '../call/lazy-context.js';
import { bearerCredentials } from '../request/credentials.js';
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
    // So that a provider which wraps another can pass on `{ ...context }`.
    Object.defineProperty(this, 'signal', OWN_SIGNAL);
  }
}

function credentialsFrom(token: unknown, request: PreparedRequest): string {
  const problems: string[] = [];
  const credentials = bearerCredentials("the provider's token", token, problems);
  if (credentials === undefined) throw new InvalidRequestError(request.toJSON(), problems);
  return credentials;
}

/** As `withHeader()`, without checking again what has been checked. */
function withCredentials(request: PreparedRequest, credentials: string): PreparedRequest {
  return request[WRAP](withHeader(request[UNWRAP](), 'authorization', credentials));
}

export class BearerScheme implements AuthScheme {
  /** By the credentials that were refused. One provider may serve many tenants, so they are never mixed. */
  readonly #refreshes = new Map<string, SharedTask<string>>();
  readonly #history = new RefreshHistory();
  readonly #provider: TokenProvider;

  constructor(provider: TokenProvider) {
    this.#provider = provider;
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
    const refused = rejected.headers.get('authorization') ?? '';
    if (!this.#refreshes.has(refused) && !this.#history.isWorthRefreshing(refused, request[UNWRAP]()))
      return undefined;
    const seen = new Set([refused]);
    let credentials = await this.#refreshOf(refused, request, signal).join(signal);
    // A very late 401 can find that the token which replaced its own has been replaced in turn.
    while (!seen.has(credentials) && this.#refreshes.has(credentials)) {
      seen.add(credentials);
      credentials = await this.#refreshOf(credentials, request, signal).join(signal);
    }
    return withCredentials(request, credentials);
  }

  /** The server has answered this request with a success. */
  noteAccepted(request: HttpRequest): void {
    if (this.#history.isEmpty) return;
    this.#history.noteAccepted(getHeader(request.headers, 'authorization') ?? '', request);
  }

  #attach(request: PreparedRequest, token: unknown): PreparedRequest {
    const credentials = credentialsFrom(token, request);
    // The provider stands by this token after its refresh, so a 401 for it now is news, not a late echo.
    if (this.#refreshes.size > 0 && this.#refreshes.get(credentials)?.isSettled)
      this.#refreshes.delete(credentials);
    return withCredentials(request, credentials);
  }

  #refreshOf(refused: string, request: PreparedRequest, first: AbortSignal): SharedTask<string> {
    const running = this.#refreshes.get(refused);
    if (running && !running.wasAbandoned) return running;
    const provide = this.#provider;
    const task = new SharedTask(async (signal) => {
      markSignal(signal, {
        startedAt: callerOf(first).startedAt,
        refusedToken: refused.slice('Bearer '.length),
      });
      const fresh = credentialsFrom(await provide({ refresh: true, signal }), request);
      this.#history.noteRefresh(refused, fresh, request[UNWRAP]());
      return fresh;
    });
    remember(this.#refreshes, refused, task, MAX_REMEMBERED_REFRESHES);
    return task;
  }
}

const schemes = new WeakMap<TokenProvider, BearerScheme>();

/** One scheme for each provider, so that builders that were set up apart still share a refresh. */
export function bearerScheme(provider: TokenProvider): AuthScheme {
  const scheme = schemes.get(provider) ?? new BearerScheme(provider);
  schemes.set(provider, scheme);
  return scheme;
}
