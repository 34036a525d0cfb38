import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, MODES, TERMINALS } from '../support/helpers.js';
import { serve } from '../support/servers.js';

/** A server in another process whose body ends at the close: by a reset after `delay` ms, or else in good order. */
async function serveUntilClose(scheme, delay) {
  const script = `
    const net = require('node:net');
    const server = net.createServer((raw) => {
      const tls = { isServer: true, ...${JSON.stringify(loopback)} };
      const socket = '${scheme}' === 'https' ? new (require('node:tls').TLSSocket)(raw, tls) : raw;
      const close = () => (${delay} >= 0 ? raw.resetAndDestroy() : socket.end());
      socket.on('error', () => {}).once('data', () =>
        socket.write('HTTP/1.1 200 OK\\r\\n\\r\\nsome', () => (${delay} ? setTimeout(close, ${delay}) : close())));
    });
    server.listen(0, '127.0.0.1', () => console.log(server.address().port));
    process.stdin.on('end', process.exit).resume();
  `;
  const child = spawn(process.execPath, ['--eval', script]);
  onTestFinished(() => child.kill());
  return `${scheme}://127.0.0.1:${Number(await once(child.stdout, 'data'))}`;
}

describe.each(['http', 'https'])('a body that ends at the close, over %s', (scheme) => {
  test.each([0, 20])('is NETWORK if a reset ends it after %i ms', async (delay) => {
    const url = await serveUntilClose(scheme, delay);
    // While the loop stands still, the data and the reset arrive together.
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15);
    const blocking = setInterval(block, 1);
    onTestFinished(() => clearInterval(blocking));
    for (const [, client] of MODES) {
      for (const [, read] of TERMINALS) {
        const error = await failure(read(client({ tls: { ca } }).get(url)));
        expect(error.code ?? error.name).toMatch(/^(?:NETWORK|TypeError)$/);
      }
    }
  });

  test('is whole if the server closes in good order', async () => {
    const url = await serveUntilClose(scheme, undefined);
    for (const [, read] of TERMINALS)
      expect(await read(http.connection({ tls: { ca } }).get(url))).toBe('some');
  });
});

describe.each([
  ['gzip', (text) => zlib.gzipSync(text, { finishFlush: zlib.constants.Z_SYNC_FLUSH })],
  ['br', (text) => zlib.brotliCompressSync(text, { finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH })],
])('lines in %s, and then a cut', (coding, encodeStart) => {
  test.each([
    [50, 'NETWORK', (request, response, bytes) => response.write(bytes, () => request.socket.end())],
    [50, 'DECODE', (_request, response, bytes) => response.end(bytes)],
    [30_000, 'NETWORK', (request, response, bytes) => response.write(bytes, () => request.socket.end())],
    [30_000, 'DECODE', (_request, response, bytes) => response.end(bytes)],
  ])('all %i arrive before %s, however slow the reader', async (count, code, send) => {
    const bytes = encodeStart(Array.from({ length: count }, (_, id) => `{"id":${id}}\n`).join(''));
    const server = await serve((request, response) =>
      send(request, response.setHeader('content-encoding', coding), bytes),
    );
    let seen = 0;
    const reading = async () => {
      for await (const { id } of http.get(server.url).ndjson())
        if (id === seen++ && id % 10_000 === 0) await sleep(20);
    };
    expect([(await failure(reading())).code, seen]).toEqual([code, count]);
  });
});
