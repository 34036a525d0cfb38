import type { Socket } from 'node:net';
import { bareHostname } from '../../request/url.js';
import { load } from '../../runtime/load.js';
import type { ConnectionOptions } from '../connection-options.js';
import { atProxy, TransportFailure } from '../failures.js';
import { unseenByMsw } from '../msw/detection.js';
import type { Route } from '../route.js';
import { addressesOf } from './addresses.js';
import { connectToAny } from './happy-eyeballs.js';
import { portOf } from './proxy.js';
import { connectTls, type TlsPeer } from './tls.js';
import { openTunnel } from './tunnel.js';

/** Is told of each socket as soon as it exists, so that one that is still connecting can be closed. */
export type OnSocket = (socket: Socket) => void;

const TCP_KEEP_ALIVE_DELAY = 60_000;

function open(connect: () => Socket, event: 'connect' | 'secureConnect', onSocket: OnSocket) {
  const socket = unseenByMsw(connect);
  const opened = new Promise<Socket>((resolve, reject) => {
    const onClose = () =>
      reject(new TransportFailure('CONNECTION_CLOSED', 'the connection closed while opening'));
    // The error listener stays, so that no later error on this socket can go uncaught.
    socket.on('error', reject).on('close', onClose);
    socket.once(event, () => resolve(socket.off('close', onClose)));
    socket.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE_DELAY);
    onSocket(socket);
  });
  return { socket, opened };
}

type Endpoint = { path: string } | { host: string; port: number; localAddress: string | undefined };

/** The options of a socket to one of a URL's addresses. */
function endpointOf(url: URL, host: string, { localAddress }: ConnectionOptions): Endpoint {
  return { host, port: portOf(url), localAddress };
}

function openPlain(endpoint: Endpoint, onSocket: OnSocket) {
  // Node 20's default of 16 KiB would pause and resume the socket at each read.
  const options = { highWaterMark: 64 * 1024, ...endpoint };
  return open(() => load.net().connect(options), 'connect', onSocket);
}

/** The one place to connect to; or, for a host with several addresses, a socket to the first that answers. */
async function reach(
  url: URL,
  options: ConnectionOptions,
  onSocket: OnSocket,
): Promise<Endpoint | { socket: Socket }> {
  if (options.socketPath) return { path: options.socketPath };
  const addresses = await addressesOf(bareHostname(url.host), options);
  if (addresses.length === 1 || !load.net().getDefaultAutoSelectFamily())
    return endpointOf(url, addresses[0]?.address as string, options);
  return {
    socket: await connectToAny(addresses, (address) =>
      openPlain(endpointOf(url, address, options), onSocket),
    ),
  };
}

function finishPlain(reached: Endpoint | { socket: Socket }, onSocket: OnSocket): Socket | Promise<Socket> {
  return 'socket' in reached ? reached.socket : openPlain(reached, onSocket).opened;
}

function finishTls(
  reached: Endpoint | { socket: Socket },
  peer: TlsPeer,
  onSocket: OnSocket,
): Promise<Socket> {
  return open(() => connectTls(reached, peer), 'secureConnect', onSocket).opened;
}

async function dialProxy(proxy: URL, options: ConnectionOptions, onSocket: OnSocket): Promise<Socket> {
  const reached = await reach(proxy, options, onSocket);
  if (proxy.protocol === 'http:') return finishPlain(reached, onSocket);
  // The client's certificate and the name to verify are meant for the origin. Only trust carries over.
  const { ca, rejectUnauthorized } = options.tls ?? {};
  const peer = {
    name: bareHostname(proxy.host),
    place: proxy.host,
    offersHttp2: false,
    options: { ca, rejectUnauthorized },
  };
  return finishTls(reached, peer, onSocket);
}

/** Opens a socket on which a request can be written: through the proxy and TLS where the route has them. */
export async function dial(route: Route, onSocket: OnSocket): Promise<Socket> {
  const { target, proxy, tlsName: name, offersHttp2, options } = route;
  const socket =
    proxy &&
    (await dialProxy(proxy, options, onSocket).catch((error) => Promise.reject(atProxy(error, proxy))));
  if (name === undefined) return socket ?? finishPlain(await reach(target, options, onSocket), onSocket);

  if (proxy && socket) await openTunnel(socket, proxy, target);
  const peer = { name, place: options.socketPath ?? target.host, offersHttp2, options: options.tls };
  return finishTls(socket ? { socket } : await reach(target, options, onSocket), peer, onSocket);
}
