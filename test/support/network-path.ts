import net from 'node:net';
import { listen } from './servers.js';

/**
 * A way to a server on which each direction takes `delay` milliseconds. `silence()` makes the connections that are
 * open now drop all that is sent on them, as behind a NAT that has forgotten them; new ones work.
 */
export async function servePath(server, { delay = 0 } = {}) {
  const silenced = new WeakSet();
  const later = (action) => (delay ? setTimeout(action, delay) : action());
  const relay = net.createServer({ noDelay: true }, (client) => {
    const upstream = net
      .connect({ port: server.port, host: '127.0.0.1', noDelay: true })
      .on('error', () => {});
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.on('data', (chunk) => silenced.has(client) || later(() => to.write(chunk)));
      from.on(
        'close',
        () => (from === upstream && silenced.has(client)) || later(() => to.end(() => to.destroy())),
      );
    }
  });
  const path = await listen(relay, { scheme: new URL(server.url).protocol.slice(0, -1) });
  return Object.assign(path, {
    silence() {
      for (const socket of path.sockets) silenced.add(socket);
    },
  });
}
