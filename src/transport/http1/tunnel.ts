import type { Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import { load } from '../../load.js';
import { inMicrotask } from '../../timers.js';
import { ignore, messageOf } from '../../values.js';
import { portOf, proxyHeaders } from '../dial/proxy.js';
import { TransportFailure } from '../failures.js';

/** Asks a proxy to turn its socket into a tunnel to the target (RFC 9110 section 9.3.6). */
export async function openTunnel(socket: Socket, proxy: URL, target: URL): Promise<void> {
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
