import type { ConnectionOptions as NodeTlsOptions, TLSSocket } from 'node:tls';
import { load } from '../../runtime/load.js';
import { messageOf, remember } from '../../util/values.js';
import type { TlsOptions } from '../connection-options.js';
import { thrownByUser } from '../failures.js';
import { contextFor } from './secure-context.js';

export interface TlsPeer {
  /** The name to verify, whatever address is connected to. */
  readonly name: string;
  /** The host and port of the URL, or the path of a socket. */
  readonly place: string;
  readonly offersHttp2: boolean;
  readonly options: TlsOptions | undefined;
}

const MAX_TICKETS = 100;
const DEFAULT_TLS: TlsOptions = {};

/** Starts TLS, to an endpoint or on a socket. */
export function connectTls(
  endpoint: NodeTlsOptions,
  { name, place, offersHttp2, options = DEFAULT_TLS }: TlsPeer,
): TLSSocket {
  const tls = load.tls();
  const { context, tickets } = contextFor(options);
  const { rejectUnauthorized, checkServerIdentity } = options;
  // A resumed session is not checked again, so a ticket serves only the same check of the same peer.
  const ticketKey = checkServerIdentity ? undefined : `${name} ${place}`;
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
