import type { LookupFunction, Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import { load } from '../load.js';
import { bareHostname } from '../request/url.js';
import { inMicrotask } from '../timers.js';
import { ignore, messageOf } from '../values.js';
import { guardLiteral, lookupOf } from './address-guard.js';
import { TransportFailure } from './failures.js';
import { unseenByMsw } from './msw-detection.js';
import { portOf, proxyHeaders } from './proxy.js';
import type { Route } from './route.js';
import { connectTls } from './tls-profile.js';

/** Is told of each socket as soon as it exists, so that one that is still connecting can be closed. */
export type Adopt = (socket: Socket) => void;

const TCP_KEEP_ALIVE_DELAY = 60_000;

function open(connect: () => Socket, event: 'connect' | 'secureConnect', adopt: Adopt): Promise<Socket> {
  const socket = unseenByMsw(connect);
  return new Promise((resolve, reject) => {
    const onClose = () =>
      reject(new TransportFailure('CONNECTION_CLOSED', 'the connection closed while opening'));
    // The error listener stays, so that no later error on this socket can go uncaught.
    socket.on('error', reject).on('close', onClose);
    socket.once(event, () => resolve(socket.off('close', onClose)));
    socket.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE_DELAY);
    adopt(socket);
  });
}

type Endpoint = { path: string } | { host: string; port: number; lookup: LookupFunction | undefined };

function endpointOf(url: URL, { options }: Route): Endpoint {
  if (options.socketPath) return { path: options.socketPath };
  const host = bareHostname(url.host);
  guardLiteral(host, options);
  return { host, port: portOf(url), lookup: lookupOf(options) };
}

function dialPlain(url: URL, route: Route, adopt: Adopt): Promise<Socket> {
  // Node 20's default of 16 KiB would pause and resume the socket at each read.
  const options = { highWaterMark: 64 * 1024, ...endpointOf(url, route) };
  return open(() => load.net().connect(options), 'connect', adopt);
}

function dialProxy(proxy: URL, route: Route, adopt: Adopt): Promise<Socket> {
  if (proxy.protocol === 'http:') return dialPlain(proxy, route, adopt);
  // The client's certificate and the name to verify are meant for the origin. Only trust carries over.
  const { ca, rejectUnauthorized } = route.options.tls ?? {};
  const connect = () =>
    connectTls(endpointOf(proxy, route), bareHostname(proxy.host), false, {
      ca,
      rejectUnauthorized,
    });
  return open(connect, 'secureConnect', adopt);
}

/** RFC 9110 section 9.3.6. */
async function openTunnel(socket: Socket, proxy: URL, target: URL): Promise<void> {
  const authority = `${target.hostname}:${portOf(target)}`;
  const client = new (load.undiciClient())(`http://${proxy.host}`, {
    connect: (_, callback) => inMicrotask(() => callback(null, socket)),
  });
  const status = await new Promise<number>((resolve, reject) => {
    const headers = ['host', authority, ...proxyHeaders(proxy)];
    const handler: Dispatcher.DispatchHandler = {
      onConnect: ignore,
      onUpgrade: resolve,
      onError: (cause) =>
        reject(
          new TransportFailure('PROXY_FAILED', `the proxy ${proxy.host} failed: ${messageOf(cause)}`, {
            cause,
          }),
        ),
    };
    client.dispatch({ method: 'CONNECT', path: authority, headers, headersTimeout: 0 }, handler);
  }).finally(() => client.destroy());
  if (status >= 200 && status < 300) return;
  const hint = status === 407 ? '; check the login in the proxy URL' : '';
  const code = status >= 500 ? 'PROXY_FAILED' : 'PROXY_REFUSED';
  throw new TransportFailure(code, `the proxy ${proxy.host} answered CONNECT with ${status}${hint}`);
}

/** Opens a socket on which a request can be written: through the proxy and TLS where the route has them. */
export async function dial(route: Route, adopt: Adopt): Promise<Socket> {
  const { target, proxy, tlsName, offersHttp2, options } = route;
  if (tlsName === undefined) return proxy ? dialProxy(proxy, route, adopt) : dialPlain(target, route, adopt);

  const socket = proxy && (await dialProxy(proxy, route, adopt));
  if (proxy && socket) await openTunnel(socket, proxy, target);
  return open(
    () => connectTls({ ...endpointOf(target, route), socket }, tlsName, offersHttp2, options.tls),
    'secureConnect',
    adopt,
  );
}
