// Servers that answer at once, in a process of their own, which ends with its parent. `/connections` counts theirs.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';

const [tls] = await once(process, 'message');
process.on('disconnect', () => process.exit());
let connections = 0;

function answer(request, response) {
  if (request.url === '/connections') return response.end(String(connections - 1));
  // It answers, and never takes the body.
  if (request.url === '/early') return response.writeHead(413, { 'content-length': 0 }).flushHeaders();
  if (request.url === '/trickle')
    return setTimeout(() => response.write('a', () => setTimeout(() => response.end('b'), 40)), 20);
  // It hangs up on an idle connection sooner than it says.
  if (request.url === '/close-soon')
    setTimeout((connection) => connection.destroy(), 200, request.stream?.session ?? request.socket);
  let length = 0;
  request.on('data', (chunk) => {
    length += chunk.length;
  });
  request.on('end', () => {
    if (request.url === '/moved') response.writeHead(307, { location: '/' }).end('moved');
    else if (request.url === '/same') response.writeHead(304, { 'content-length': 9 }).end();
    else if (request.url === '/missing') response.writeHead(404).end('missing');
    else if (request.url === '/events')
      response.writeHead(200, { 'content-type': 'text/event-stream' }).end(`data: ${length}\n\n`);
    else response.end(String(length));
  });
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `127.0.0.1:${server.address().port}`;
}

const counted = (server) => server.on('connection', () => connections++);

const proxy = http.createServer().on('connect', ({ url }, socket) => {
  const upstream = net.connect({ port: url.split(':')[1], host: '127.0.0.1', noDelay: true }, () => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(upstream).pipe(socket);
  });
  upstream.on('error', () => socket.destroy());
  socket.on('error', () => upstream.destroy());
});

process.send({
  http: `http://${await listen(counted(http.createServer(answer)))}`,
  https: `https://${await listen(counted(https.createServer(tls, answer)))}`,
  http2: `https://${await listen(counted(http2.createSecureServer({ ...tls, maxSessionMemory: 1000 }, answer)))}`,
  proxy: `http://${await listen(proxy)}`,
});
