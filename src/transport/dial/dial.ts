import type { LookupFunction, Socket } from 'node:net';
import { load } from '../../load.js';
import { bareHostname } from '../../request/url.js';
import { TransportFailure } from '../failures.js';
import { openTunnel } from '../http1/tunnel.js';
import { unseenByMsw } from '../msw/detection.js';
import type { Route } from '../route.js';
import { guardLiteral, lookupOf } from './address-guard.js';
import { portOf } from './proxy.js';
import { connectTls } from './tls.js';

/** Is told of each socket as soon as it exists, so that one that is still connecting can be closed. */
export type OnSocket = (socket: Socket) => void;

const TCP_KEEP_ALIVE_DELAY = 60_000;

function open(
  connect: () => Socket,
  event: 'connect' | 'secureConnect',
  onSocket: OnSocket,
): Promise<Socket> {
  const socket = unseenByMsw(connect);
  return new Promise((resolve, reject) => {
    const onClose = () =>
      reject(new TransportFailure('CONNECTION_CLOSED', 'the connection closed while opening'));
    // The error listener stays, so that no later error on this socket can go uncaught.
    socket.on('error', reject).on('close', onClose);
    socket.once(event, () => resolve(socket.off('close', onClose)));
    socket.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE_DELAY);
    onSocket(socket);
  });
}

type Endpoint = { path: string } | { host: string; port: number; lookup: LookupFunction | undefined };

function endpointOf(url: URL, { options }: Route): Endpoint {
  if (options.socketPath) return { path: options.socketPath };
  const host = bareHostname(url.host);
  guardLiteral(host, options);
  return { host, port: portOf(url), lookup: lookupOf(options) };
}

function dialPlain(url: URL, route: Route, onSocket: OnSocket): Promise<Socket> {
  // Node 20's default of 16 KiB would pause and resume the socket at each read.
  const options = { highWaterMark: 64 * 1024, ...endpointOf(url, route) };
  return open(() => load.net().connect(options), 'connect', onSocket);
}

function dialProxy(proxy: URL, route: Route, onSocket: OnSocket): Promise<Socket> {
  if (proxy.protocol === 'http:') return dialPlain(proxy, route, onSocket);
  // The client's certificate and the name to verify are meant for the origin. Only trust carries over.
  const { ca, rejectUnauthorized } = route.options.tls ?? {};
  const connect = () =>
    connectTls(endpointOf(proxy, route), bareHostname(proxy.host), false, {
      ca,
      rejectUnauthorized,
    });
  return open(connect, 'secureConnect', onSocket);
}

/** Opens a socket on which a request can be written: through the proxy and TLS where the route has them. */
export async function dial(route: Route, onSocket: OnSocket): Promise<Socket> {
  const { target, proxy, tlsName, offersHttp2, options } = route;
  if (tlsName === undefined)
    return proxy ? dialProxy(proxy, route, onSocket) : dialPlain(target, route, onSocket);

  const socket = proxy && (await dialProxy(proxy, route, onSocket));
  if (proxy && socket) await openTunnel(socket, proxy, target);
  return open(
    () => connectTls({ ...endpointOf(target, route), socket }, tlsName, offersHttp2, options.tls),
    'secureConnect',
    onSocket,
  );
}
