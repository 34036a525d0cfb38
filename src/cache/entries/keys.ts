// A cache key consists of the credentials, the URL and the route. Requests that differ in these share no entry.

import { changedHeaders, type HttpRequest, urlOf } from '../../request/http-request.js';
import { nameOfPair } from '../../request/query.js';
import { maskUrl, secrecyOf } from '../../request/secrets/names.js';
import { load } from '../../runtime/load.js';
import { type ConnectionOptions, NO_OPTIONS } from '../../transport/connection-options.js';
import { proxyFor } from '../../transport/dial/proxy.js';
import { isPublicAddress } from '../../transport/dial/public-address.js';
import type { TransportSettings } from '../../transport/transmit.js';

/** This list is narrower than masking's, as a name such as `page_token` or `key` may select content, not a user. */
const CREDENTIAL_IN_QUERY = /^(?:x-)?(?:api[-_]?key|(?:access|auth)[-_]?token|signature|sig)$/i;

export const sha256 = (text: string): string => load.crypto().hash('sha256', text, 'base64url');

const names = new WeakMap<object, string>([[isPublicAddress, 'isPublicAddress']]);

/** Functions and dispatchers cannot be compared by content, so each gets a random name, valid only in this process. */
function nameOf(opaque: object): string {
  if (!names.has(opaque)) names.set(opaque, load.crypto().randomUUID());
  return names.get(opaque) as string;
}

const hashedOptions = new WeakMap<ConnectionOptions, string>();

function hashOf(options: ConnectionOptions): string {
  if (!hashedOptions.has(options)) {
    const { tls = {}, socketPath, localAddress, lookup, allowAddress } = options;
    const decisive = [Object.entries(tls).sort(), socketPath, localAddress, lookup, allowAddress];
    const text = JSON.stringify(decisive, (_, value) =>
      typeof value === 'function' ? nameOf(value) : value,
    );
    hashedOptions.set(options, sha256(text));
  }
  return hashedOptions.get(options) as string;
}

function routeOf({ origin }: HttpRequest, { pool, connection, dispatcher }: TransportSettings): string {
  if (dispatcher) return nameOf(dispatcher);
  const options = pool?.options ?? connection ?? NO_OPTIONS;
  return `${hashOf(options)} ${proxyFor(origin, options.proxy) ?? ''}`;
}

/** Every request has these headers, so they skip the search for secret names. */
const DEFAULT_HEADERS = ['user-agent', 'accept', 'accept-encoding'];

function identifiesUser(name: string, { secrets }: HttpRequest, credentialNames: readonly string[]): boolean {
  if (name === 'authorization' || credentialNames.includes(name)) return true;
  if (secrets.names.length === 0 && DEFAULT_HEADERS.includes(name)) return false;
  return Boolean(secrecyOf(name, secrets.names)) || /authenticat|session/.test(name);
}

function withoutCredentials({ path, secrets }: HttpRequest): string {
  const isCredential = (name: string) =>
    CREDENTIAL_IN_QUERY.test(name) || secrecyOf(name, secrets.names) === 'given';
  const queryAt = path.indexOf('?') + 1 || path.length;
  const pairs = path.slice(queryAt).split('&');
  return path.slice(0, queryAt) + pairs.filter((pair) => !isCredential(nameOfPair(pair))).join('&');
}

export function resourceOf(url: string, { secrets }: HttpRequest): string {
  return url.includes('?') ? maskUrl(url, secrets.names) : url;
}

/** The 32-bit FNV-1a hash. */
function fingerprintOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash;
}

type KeySettings = TransportSettings & { readonly decompresses: boolean };

/** All fields but `resource` are computed lazily, because an unstorable response does not need them. */
export class CacheKey {
  /** The URL that all partitions share, so that a write invalidates every partition. The URL may hold a secret. */
  readonly resource: string;
  #identity: string | undefined;
  #hash: string | undefined;
  #fingerprint: number | undefined;

  /** `anonymous` is the request before its credentials. Each header added since is a credential, whatever its name. */
  constructor(
    private readonly request: HttpRequest,
    private readonly anonymous: HttpRequest | undefined,
    private readonly settings: KeySettings,
    private readonly partition: string | undefined,
  ) {
    this.resource = resourceOf(urlOf(request), request);
  }

  /** The full text of the key, secrets included. */
  get identity(): string {
    this.#identity ??= this.#describe();
    return this.#identity;
  }

  get hash(): string {
    this.#hash ??= sha256(this.identity);
    return this.#hash;
  }

  /** A cheap hash of the resource. */
  get fingerprint(): number {
    this.#fingerprint ??= fingerprintOf(this.resource);
    return this.#fingerprint;
  }

  #describe(): string {
    const { request, anonymous, settings, partition } = this;
    const { origin, headers } = request;
    const credentialNames = anonymous ? changedHeaders(anonymous, request) : [];
    const keyedHeaders: string[] = [];
    for (let index = 0; index < headers.length; index += 2) {
      const name = headers[index] as string;
      if (name === 'host' || (partition === undefined && identifiesUser(name, request, credentialNames)))
        keyedHeaders.push(`${name}: ${headers[index + 1]}`);
    }
    const path = partition === undefined ? request.path : withoutCredentials(request);
    // Only the last part can contain a line break, so the joined text is unambiguous.
    const lines = [origin + path, routeOf(request, settings), settings.decompresses, ...keyedHeaders.sort()];
    return `${lines.join('\n')}\n\n${partition === undefined ? '' : `=${partition}`}`;
  }
}
