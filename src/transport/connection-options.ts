import type { LookupFunction } from 'node:net';
import type { PeerCertificate, SecureVersion } from 'node:tls';
import { load } from '../runtime/load.js';
import { BOOLEAN, checkOptions, FUNCTION, isRecord, kindOf, type Rule, TEXT } from '../util/values.js';
import { parseProxyUrl } from './dial/proxy.js';

/** PEM text or bytes, or several of them. */
export type Pem = string | Uint8Array | readonly (string | Uint8Array)[];

/** How TLS connections are made and checked. */
export interface TlsOptions {
  /**
   * The certificate authorities to trust, in place of the usual ones. Default: Node's own, and those in
   * `NODE_EXTRA_CA_CERTS`.
   */
  readonly ca?: Pem | undefined;
  /** The client's certificate chain. Default: none. */
  readonly cert?: Pem | undefined;
  /** The client's private key. Default: none. */
  readonly key?: Pem | undefined;
  /** The client's key and chain as PKCS #12, in place of `cert` and `key`. Default: none. */
  readonly pfx?: Uint8Array | undefined;
  /** Opens `key` or `pfx`. Default: none. */
  readonly passphrase?: string | undefined;
  /** Certificate revocation lists. Default: none. */
  readonly crl?: Pem | undefined;
  /**
   * The host name that is sent by SNI, and that the certificate must match. Default: the name given to `host()`, or
   * else the URL's.
   */
  readonly servername?: string | undefined;
  /** `false` accepts any certificate, and so any attacker. Default: `true`. */
  readonly rejectUnauthorized?: boolean | undefined;
  /**
   * Replaces the check of the certificate's name, for example to pin a certificate. Return an error to refuse it.
   * Default: Node's check.
   */
  readonly checkServerIdentity?:
    | ((name: string, certificate: PeerCertificate) => Error | undefined)
    | undefined;
  /** The oldest version to accept. Default: Node's. */
  readonly minVersion?: SecureVersion | undefined;
  /** The newest version to offer. Default: Node's. */
  readonly maxVersion?: SecureVersion | undefined;
  /** An OpenSSL cipher list. Default: Node's. */
  readonly ciphers?: string | undefined;
  /** OpenSSL's flags, from the `SSL_OP_` constants of node:crypto. Default: none. */
  readonly secureOptions?: number | undefined;
}

/** How connections are made, for `connection()` and `ConnectionPool`. */
export interface ConnectionOptions {
  /** Certificates and the checks on them. Default: Node's. */
  readonly tls?: TlsOptions | undefined;
  /**
   * A proxy's URL, `'env'` to follow `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`, or `false` for none.
   * Default: `'env'` under `--use-env-proxy` or `NODE_USE_ENV_PROXY=1`, else none.
   */
  readonly proxy?: string | URL | false | undefined;
  /** A Unix socket or named pipe to connect to, whatever the URL's host. Default: none. */
  readonly socketPath?: string | undefined;
  /** Offers HTTP/2 to `https:` servers. Default: `false`. */
  readonly http2?: boolean | undefined;
  /** The IP address of this machine to connect from. Default: the system's choice. */
  readonly localAddress?: string | undefined;
  /** Connects only over IPv4, or only over IPv6. Default: that of `localAddress`, else whichever answers first. */
  readonly family?: 4 | 6 | undefined;
  /** Resolves host names. Default: `dns.lookup`. */
  readonly lookup?: LookupFunction | undefined;
  /**
   * Decides whether an IP address may be connected to, before any packet is sent. Return `true` to allow it. Default:
   * all are allowed.
   */
  readonly allowAddress?: ((address: string) => boolean) | undefined;
}

const isPem = (value: unknown) =>
  (typeof value === 'string' && value !== '') || kindOf(value) === 'Uint8Array';
const PEM: Rule = [(value) => [value].flat().every(isPem), 'PEM text or bytes, or an array of them'];

const TLS_RULES = {
  ca: PEM,
  cert: PEM,
  key: PEM,
  pfx: [(value) => kindOf(value) === 'Uint8Array', 'bytes'],
  passphrase: [(value) => typeof value === 'string', 'a string'],
  crl: PEM,
  servername: TEXT,
  rejectUnauthorized: BOOLEAN,
  checkServerIdentity: FUNCTION,
  minVersion: TEXT,
  maxVersion: TEXT,
  ciphers: TEXT,
  // Flags that are joined with `|` come out negative if the highest is among them.
  secureOptions: [Number.isSafeInteger, 'a whole number'],
} satisfies Record<keyof TlsOptions, Rule>;

const proxyText = (given: string) => (given.includes('\\') && parseProxyUrl(given)?.href) || given;

export const CONNECTION_RULES = {
  tls: [isRecord, 'an object of TLS options'],
  proxy: [
    (value) => value === false || value === 'env' || parseProxyUrl(String(value)) !== undefined,
    `an http: or https: URL, 'env' or false`,
  ],
  socketPath: TEXT,
  http2: BOOLEAN,
  localAddress: [(value) => typeof value === 'string' && load.net().isIP(value) !== 0, 'an IP address'],
  family: [(value) => value === 4 || value === 6, '4 or 6'],
  lookup: FUNCTION,
  allowAddress: FUNCTION,
} satisfies Record<keyof ConnectionOptions, Rule>;

export const NO_OPTIONS: ConnectionOptions = {};

/** A context is made later and then kept, so a list or a buffer that is changed meanwhile must not reach it. */
function copied(tls: TlsOptions): TlsOptions {
  const copy = (value: unknown): unknown =>
    Array.isArray(value)
      ? value.map(copy)
      : kindOf(value) === 'Uint8Array'
        ? Buffer.from(value as Uint8Array)
        : value;
  return Object.fromEntries(Object.entries(tls).map(([name, value]) => [name, copy(value)]));
}

/** Lays options that have passed `CONNECTION_RULES` over earlier ones. TLS options merge name by name. */
export function mergeConnectionOptions(
  earlier: ConnectionOptions,
  later: ConnectionOptions,
  problems: string[],
): ConnectionOptions {
  const tls = later.tls
    ? { ...earlier.tls, ...copied(checkOptions('tls', later.tls, TLS_RULES, problems)) }
    : earlier.tls;
  const proxy = later.proxy ? proxyText(String(later.proxy)) : (later.proxy ?? earlier.proxy);
  return { ...earlier, ...later, tls, proxy };
}

export const GUARD_BEHIND_PROXY =
  'allowAddress cannot see the address that a proxy connects to; set proxy to false, or filter at the proxy';

export function checkCombinations(options: ConnectionOptions, problems: string[]): void {
  const { socketPath, proxy, allowAddress, tls } = options;
  for (const name of ['proxy', 'lookup', 'allowAddress', 'localAddress', 'family'] as const) {
    if (socketPath && options[name])
      problems.push(`${name} has no meaning for a socketPath; remove one of them`);
  }
  if (allowAddress && proxy && proxy !== 'env') problems.push(GUARD_BEHIND_PROXY);
  if (options.family && options.localAddress && load.net().isIP(options.localAddress) !== options.family)
    problems.push('localAddress is not of the given family; remove one of them');
  if (!tls?.cert !== !tls?.key)
    problems.push('a client certificate needs both tls.cert and tls.key; add the other');
}

/** The first option that says where a connection may go or whom it trusts, and so must not be dropped in silence. */
export function routingOptionIn(options: ConnectionOptions | undefined): string | undefined {
  return (['allowAddress', 'socketPath', 'proxy', 'lookup', 'localAddress', 'family', 'tls'] as const).find(
    (name) => options?.[name],
  );
}
