import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, vi } from 'vitest';
import { isHttp2, protocol } from './protocols.js';

/** Starts a server on loopback for the current test, and keeps count of its connections. */
export async function listen(
  server,
  { scheme = 'http', host = '127.0.0.1', port = 0, path = undefined } = {},
) {
  const sockets = new Set();
  const handle = {
    server,
    sockets,
    connections: 0,
    requests: [],
    port: 0,
    url: '',
    allClosed: () => vi.waitFor(() => expect(sockets.size).toBe(0), { timeout: 3000, interval: 5 }),
    /** No request is left open: over HTTP/2 a pool keeps its connection, and resets the stream. */
    allEnded: () =>
      isHttp2 && handle.requests.length > 0
        ? vi.waitFor(() => expect(handle.requests.filter(({ stream }) => !stream.closed)).toEqual([]))
        : handle.allClosed(),
    received: (count = 1) =>
      vi.waitFor(() => expect(handle.requests.length).toBe(count), { timeout: 3000, interval: 5 }),
  };
  server.on('connection', (socket) => {
    handle.connections++;
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket)).on('error', () => {});
  });
  await once(path ? server.listen(path) : server.listen(port, host), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  handle.port = server.address().port;
  handle.url = `${scheme}://${host.includes(':') ? `[${host}]` : host}:${handle.port}`;
  return handle;
}

/**
 * An HTTP server that records each request, and answers once it has the whole body unless `early` is set. The
 * handler also gets the request's number, from 1.
 */
export async function serve(handler = (_request, response) => response.end('ok'), options = {}) {
  const { tls, h2, early, ...where } = { ...protocol.server, ...options };
  const settings = { maxHeaderSize: 1 << 20, ...tls };
  const server = h2
    ? http2.createSecureServer({ ...settings, maxSendHeaderBlockLength: 1 << 20, ...h2 })
    : (tls ? https : http).createServer(settings);
  const handle = await listen(server, { scheme: tls ? 'https' : 'http', ...where });
  server.on('request', async (request, response) => {
    if (isHttp2) request.headers.host = request.authority;
    if (!early) {
      request.body = await buffer(request).catch(() => undefined);
      if (!request.body) return;
    }
    handler(request, response, handle.requests.push(request));
  });
  return handle;
}

/** A server that writes these bytes when a request comes, and then hangs up. */
export function serveRaw(bytes) {
  return listen(net.createServer((socket) => socket.once('data', () => socket.end(bytes, 'latin1'))));
}

/** A server that accepts connections and never says a word, not even to a TLS handshake. */
export function serveSilence(scheme = 'http') {
  return listen(
    net.createServer((socket) => socket.resume()),
    { scheme },
  );
}

/** A handler that always gives one answer. */
export function answer(status, headers = {}, body = '') {
  return (_request, response) => response.writeHead(status, headers).end(body);
}

/** A handler that uses the given ones in turn, and then the last one for good. */
export function inTurn(...handlers) {
  return (request, response, count) =>
    handlers[Math.min(count, handlers.length) - 1](request, response, count);
}

export const hang = () => {};
/** Drops the request's connection. */
export const reset = (request) => (request.stream?.session ?? request.socket).destroy();

/** The URL of a port that was free a moment ago. */
export async function closedPort(host = '127.0.0.1') {
  const { server, port } = await listen(net.createServer());
  await once(server.close(), 'close');
  return `http://${host}:${port}`;
}

/** A forward proxy for loopback targets. It records each request line and its headers. */
export async function serveProxy({ login = undefined, tls = undefined } = {}) {
  const isAllowed = (request) => !login || request.headers['proxy-authorization'] === `Basic ${btoa(login)}`;
  const proxy = await serve(
    (request, response) => {
      if (!isAllowed(request)) return response.writeHead(407).end();
      const { 'proxy-authorization': _, ...headers } = request.headers;
      const forwarded = http.request(
        request.url,
        { method: request.method, headers, agent: false },
        (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      );
      request.pipe(forwarded.on('error', () => response.destroy()));
    },
    { early: true, tls },
  );
  proxy.server.on('connect', (request, socket) => {
    proxy.requests.push(request);
    if (!isAllowed(request)) return socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    const upstream = net.connect(Number(request.url.split(':').at(-1)), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(upstream).pipe(socket);
    });
    upstream.on('error', () => socket.destroy());
    socket.on('close', () => upstream.destroy());
  });
  return proxy;
}

/** A recorded request, without what depends on its connection. */
export function onWire({ method, url, headers: { connection: _, ...headers }, body }) {
  return { method, url, headers, body };
}
