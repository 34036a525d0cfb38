import type { Socket } from 'node:net';
import { headerPairs } from '../../request/headers.js';
import { messageOf } from '../../util/values.js';
import { TransportFailure } from '../failures.js';
import { MAX_HEADER_BYTES } from '../handler.js';
import { portOf, proxyHeaders } from './proxy.js';

/** The final status of a proxy's answer. The parsers of undici and Node would take a 1xx for the tunnel's start. */
function readStatus(socket: Socket): Promise<number> {
  return new Promise((resolve, reject) => {
    let text = '';
    const onData = (chunk: Buffer) => {
      text += chunk.toString('latin1');
      for (let end = text.indexOf('\r\n\r\n'); end !== -1; end = text.indexOf('\r\n\r\n')) {
        const status = Number(/^HTTP\/1\.[01] (\d{3})/.exec(text)?.[1]);
        if (Number.isNaN(status)) break;
        // In TLS the client speaks first, so nothing of the origin's can be left over.
        if (status >= 200) return socket.off('data', onData).pause() && resolve(status);
        text = text.slice(end + 4);
      }
      if (text.length > MAX_HEADER_BYTES || !'HTTP/1.'.startsWith(text.slice(0, 7)))
        reject(new Error('its answer is not HTTP'));
    };
    socket.on('data', onData).on('error', reject);
    socket.once('close', () => reject(new Error('it closed the connection')));
  });
}

/** Asks a proxy to turn its socket into a tunnel to the target (RFC 9110 section 9.3.6). */
export async function openTunnel(socket: Socket, proxy: URL, target: URL): Promise<void> {
  const authority = `${target.hostname}:${portOf(target)}`;
  const lines = headerPairs(['host', authority, ...proxyHeaders(proxy)]).map(
    (pair) => `${pair.join(': ')}\r\n`,
  );
  socket.write(`CONNECT ${authority} HTTP/1.1\r\n${lines.join('')}\r\n`);
  const status = await readStatus(socket).catch((cause) => {
    throw new TransportFailure('PROXY_FAILED', `the proxy ${proxy.host} failed: ${messageOf(cause)}`, {
      cause,
    });
  });
  if (status < 300) return;
  const hint = status === 407 ? '; check the login in the proxy URL' : '';
  const code = status >= 500 ? 'PROXY_FAILED' : 'PROXY_REFUSED';
  throw new TransportFailure(code, `the proxy ${proxy.host} answered CONNECT with ${status}${hint}`);
}
