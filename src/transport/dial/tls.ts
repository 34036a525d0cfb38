import type {
  ConnectionOptions as NodeTlsOptions,
  SecureContext,
  SecureContextOptions,
  TLSSocket,
} from 'node:tls';
import { load } from '../../load.js';
import { messageOf, remember } from '../../values.js';
import type { TlsOptions } from '../connection-options.js';
import { invalidSettings, thrownByUser } from '../failures.js';

/** What connections with equal certificates and ciphers share, which saves most of a handshake's work. */
interface SharedContext {
  readonly context: SecureContext;
  readonly tickets: Map<string, Buffer>;
}

/** The options that shape a secure context. */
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
] as const;

const MAX_CONTEXTS = 32;
const MAX_TICKETS = 100;
const DEFAULT_TLS: TlsOptions = {};

const contextsByContent = new Map<string, SharedContext>();
const contextsByIdentity = new WeakMap<TlsOptions, SharedContext>();

function fingerprintOf(material: object): string {
  const hash = load.crypto().createHash('sha256');
  for (const [name, value] of Object.entries(material)) {
    for (const given of [value ?? []].flat()) {
      const part = ArrayBuffer.isView(given) ? (given as Uint8Array) : String(given);
      hash.update(`${name}:${Buffer.byteLength(part)}:`).update(part);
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

function contextFor(options: TlsOptions): SharedContext {
  let shared = contextsByIdentity.get(options);
  if (shared) return shared;
  const material = Object.fromEntries(CONTEXT_OPTIONS.map((name) => [name, options[name]]));
  const fingerprint = fingerprintOf(material);
  shared = contextsByContent.get(fingerprint) ?? createContext(material as SecureContextOptions);
  remember(contextsByContent, fingerprint, shared, MAX_CONTEXTS);
  contextsByIdentity.set(options, shared);
  return shared;
}

/** Starts TLS to `endpoint`, verifying `name` whatever address the endpoint has. */
export function connectTls(
  endpoint: NodeTlsOptions,
  name: string,
  offersHttp2: boolean,
  options: TlsOptions = DEFAULT_TLS,
): TLSSocket {
  const tls = load.tls();
  const { context, tickets } = contextFor(options);
  const { rejectUnauthorized, checkServerIdentity } = options;
  // A resumed session is not checked again, so a ticket serves only the same check of the same peer.
  const ticketKey = checkServerIdentity
    ? undefined
    : `${name} ${endpoint.path ?? endpoint.host} ${endpoint.port}`;
  const session = ticketKey === undefined ? undefined : tickets.get(ticketKey);

  const socket = tls.connect({
    ...endpoint,
    ...(rejectUnauthorized === undefined ? undefined : { rejectUnauthorized }),
    secureContext: context,
    session,
    // RFC 6066 section 3: an address is no server name.
    servername: load.net().isIP(name) ? undefined : name,
    ALPNProtocols: offersHttp2 ? ['h2', 'http/1.1'] : ['http/1.1'],
    checkServerIdentity(_, certificate) {
      if (!checkServerIdentity) return tls.checkServerIdentity(name, certificate);
      try {
        const refusal = checkServerIdentity(name, certificate);
        return (
          refusal &&
          Object.assign(new Error(messageOf(refusal), { cause: refusal }), { code: 'CERT_REJECTED' })
        );
      } catch (error) {
        return thrownByUser(error);
      }
    },
  });
  if (ticketKey !== undefined) {
    socket.on('session', (ticket) => socket.authorized && remember(tickets, ticketKey, ticket, MAX_TICKETS));
    socket.once('error', () => socket.authorized || tickets.delete(ticketKey));
  }
  return socket;
}
