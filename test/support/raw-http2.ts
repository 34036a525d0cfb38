import tls from 'node:tls';
import { loopback } from './certificates.js';
import { listen } from './servers.js';

export const [DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY] = [0, 1, 3, 4, 7];
export const [END_STREAM, END_HEADERS] = [1, 4];

export function frame(type, flags, stream, payload = Buffer.alloc(0)) {
  const head = Buffer.alloc(9);
  head.writeUIntBE(Buffer.byteLength(payload), 0, 3);
  head.set([type, flags], 3);
  head.writeUInt32BE(stream, 5);
  return Buffer.concat([head, Buffer.from(payload)]);
}

/** Short names and values as HPACK literals (RFC 7541 section 6.2.2). */
export function headerBlock(...pairs) {
  return Buffer.from(
    pairs.flatMap((pair) => [0, ...pair.flatMap((text) => [text.length, ...Buffer.from(text)])]),
  );
}

/** A server that answers a connection's first stream with these frames, which Node's own would refuse to send. */
export function serveFrames(...frames) {
  const server = tls.createServer({ ...loopback, ALPNProtocols: ['h2'] }, (socket) => {
    let received = Buffer.alloc(0);
    socket.on('error', () => {}).write(frame(SETTINGS, 0, 0));
    socket.on('data', function answerRequest(chunk) {
      received = Buffer.concat([received, chunk]);
      // Past the preface, up to a frame of headers.
      for (let start = 24; start + 9 <= received.length; start += 9 + received.readUIntBE(start, 3)) {
        if (received[start + 3] === HEADERS)
          return socket.off('data', answerRequest).write(Buffer.concat(frames));
      }
    });
  });
  return listen(server, { scheme: 'https' });
}
