import type { SecureContext, SecureContextOptions } from 'node:tls';
import { load } from '../../runtime/load.js';
import { messageOf, remember } from '../../util/values.js';
import type { TlsOptions } from '../connection-options.js';
import { invalidSettings } from '../failures.js';

/** What connections with equal TLS settings share, which saves most of a handshake's work. */
export interface SharedContext {
  readonly context: SecureContext;
  readonly tickets: Map<string, Buffer>;
}

/** Connections that differ in one of these share neither a context nor a ticket. */
const CONTEXT_OPTIONS = [
  'ca',
  'cert',
  'key',
  'pfx',
  'passphrase',
  'crl',
  'minVersion',
  'maxVersion',
  'ciphers',
  'secureOptions',
  'rejectUnauthorized',
] as const;

const MAX_CONTEXTS = 32;

const contextsByContent = new Map<string, SharedContext>();
let contextsByIdentity = new WeakMap<TlsOptions, SharedContext>();
let defaults: unknown[] = [];

/** A context holds Node's defaults as they were when it was made, and a program can change them at any time. */
function forgetIfDefaultsChanged(): void {
  const tls = load.tls() as ReturnType<typeof load.tls> & {
    getCACertificates?(): unknown;
    DEFAULT_CIPHERS: string;
  };
  const current = [
    // The same array until they are set anew. Without the setter, reading them would only cost time.
    'setDefaultCACertificates' in tls && tls.getCACertificates?.(),
    tls.createSecureContext,
    tls.DEFAULT_CIPHERS,
    tls.DEFAULT_ECDH_CURVE,
    tls.DEFAULT_MIN_VERSION,
    tls.DEFAULT_MAX_VERSION,
    process.env.NODE_TLS_REJECT_UNAUTHORIZED,
  ];
  if (current.every((value, index) => value === defaults[index])) return;
  defaults = current;
  contextsByContent.clear();
  contextsByIdentity = new WeakMap();
}

function fingerprintOf(material: object): string {
  const hash = load.crypto().createHash('sha256');
  for (const [name, value] of Object.entries(material)) {
    if (value === undefined) continue;
    // The name counts even with no value under it: an empty `ca` trusts nobody, and a missing one Node's authorities.
    hash.update(`${name}=`);
    for (const given of [value].flat()) {
      const part = ArrayBuffer.isView(given) ? (given as Uint8Array) : String(given);
      hash.update(`${Buffer.byteLength(part)}:`).update(part);
    }
  }
  return hash.digest('base64');
}

function createContext(material: SecureContextOptions): SharedContext {
  // Node takes any text for a CA, and would then trust nobody without saying why.
  if ([material.ca ?? []].flat().some((pem) => !Buffer.from(pem).includes('-----BEGIN '))) {
    throw invalidSettings('tls.ca holds no PEM certificate; pass the content of the file, not its path');
  }
  try {
    return { context: load.tls().createSecureContext(material), tickets: new Map() };
  } catch (cause) {
    const problem = `the TLS settings cannot be used (${messageOf(cause)}); check the certificates, key and passphrase`;
    throw invalidSettings(problem, { cause });
  }
}

export function contextFor(options: TlsOptions): SharedContext {
  forgetIfDefaultsChanged();
  let shared = contextsByIdentity.get(options);
  if (shared) return shared;
  const material = Object.fromEntries(CONTEXT_OPTIONS.map((name) => [name, options[name]]));
  const fingerprint = fingerprintOf(material);
  shared = contextsByContent.get(fingerprint) ?? createContext(material as SecureContextOptions);
  remember(contextsByContent, fingerprint, shared, MAX_CONTEXTS);
  contextsByIdentity.set(options, shared);
  return shared;
}
