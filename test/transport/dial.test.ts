import { spawn } from 'node:child_process';
import { constants } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, MODES, problemsOf, runScript } from '../support/helpers.js';
import { listen, serve, serveProxy } from '../support/servers.js';

const giving =
  (...addresses) =>
  (_name, _options, callback) =>
    callback(
      null,
      addresses.map((address) => ({ address })),
    );

/** A server whose backlog is full for a moment, so that a first SYN is dropped and the handshake takes a second. */
async function serveSlowHandshake() {
  const script = `
    const server = require('node:http').createServer((_, response) => response.end('slow'));
    server.listen({ port: 0, host: '127.0.0.1', backlog: 1 }, () => {
      require('node:fs').writeSync(1, String(server.address().port));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
    });
    process.stdin.on('end', process.exit).resume();
  `;
  const child = spawn(process.execPath, ['--eval', script]);
  const port = Number(await once(child.stdout, 'data'));
  const fillers = [1, 2, 3].map(() => net.connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => {
    for (const socket of fillers) socket.destroy();
    child.kill();
  });
  await sleep(20);
  return port;
}

describe.each(MODES)('%s', (_, client) => {
  test('keeps a slow attempt going when the other family fails', async () => {
    const url = `http://localhost:${await serveSlowHandshake()}`;
    const response = await client({ lookup: giving('127.0.0.1', '::1') })
      .get(url)
      .timeout({ connect: 4000 })
      .send();
    expect([await response.text(), response.timings.connected > 500]).toEqual(['slow', true]);
  });

  test('takes the address that answers first, and closes the other attempt', async () => {
    const port = await serveSlowHandshake();
    const prompt = await listen(
      net.createServer((socket) => socket.once('data', () => socket.end('HTTP/1.1 200 OK\r\n\r\nprompt'))),
      { host: '127.0.0.2', port },
    );
    expect(
      await client({ lookup: giving('127.0.0.1', '127.0.0.2') })
        .get(`http://localhost:${port}`)
        .send()
        .text(),
    ).toBe('prompt');
    await prompt.allClosed();
  });

  test.each([{}, { h2: {} }])('speaks TLS on the address that works (%j)', async (kind) => {
    const server = await serve(undefined, { tls: loopback, ...kind });
    const options = { tls: { ca }, http2: true, lookup: giving('::1', '127.0.0.2', '127.0.0.1') };
    expect(await client(options).get(`https://localhost:${server.port}`).send().text()).toBe('ok');
  });

  test('names each address that failed', async () => {
    expect(
      await failure(
        client({ lookup: giving('127.0.0.1', '127.0.0.2') })
          .get('http://localhost:1')
          .send(),
      ),
    ).toMatchObject({
      systemCode: 'ECONNREFUSED',
      message: expect.stringMatching(/127\.0\.0\.1:1, .*127\.0\.0\.2:1/),
    });
  });

  test.each([undefined, loopback])('connects from localAddress, and only in its family', async (tls) => {
    const server = await serve((request, response) => response.end(request.socket.remoteAddress), { tls });
    const options = { localAddress: '127.0.0.3', lookup: giving('::1', '127.0.0.1'), tls: { ca } };
    expect(await client(options).get(server.url.replace('127.0.0.1', 'localhost')).send().text()).toBe(
      '127.0.0.3',
    );
  });

  test('keeps to family, also where the look-up does not', async () => {
    const { port } = await serve();
    const ask = (family) =>
      client({ family, lookup: giving('127.0.0.1') })
        .get(`http://localhost:${port}`)
        .trySend();
    expect([(await ask(4)).ok, (await ask(6)).error.message]).toEqual([
      true,
      expect.stringContaining('no IPv6 address'),
    ]);
  });

  test('passes on tls.secureOptions', async () => {
    const server = await serve((request, response) => response.end(request.socket.getProtocol()), {
      tls: loopback,
    });
    const versionWith = (secureOptions) =>
      client({ tls: { ca, secureOptions } }).get(server.url).send().text();
    expect([await versionWith(undefined), await versionWith(constants.SSL_OP_NO_TLSv1_3)]).toEqual([
      'TLSv1.3',
      'TLSv1.2',
    ]);
  });
});

test.each([
  { localAddress: 'localhost' },
  { family: 5 },
  { family: 6, localAddress: '127.0.0.1' },
  { family: 4, socketPath: '/a' },
])('%j is refused', (options) =>
  expect(problemsOf(http.connection(options).get('http://127.0.0.1'))).toHaveLength(1),
);

test.skipIf(!process.allowedNodeEnvironmentFlags.has('--use-env-proxy')).each([
  [['--use-env-proxy'], {}, 1],
  [[], { NODE_OPTIONS: '--use-env-proxy' }, 1],
  [['--no-use-env-proxy'], { NODE_USE_ENV_PROXY: '1' }, 0],
])('the flags %j with %j use the proxy as fetch does', async (flags, env, times) => {
  const [server, proxy] = [await serve(), await serveProxy()];
  const counts = [];
  for (const call of ['fetch(url)', 'new RequestBuilder().get(url).send()']) {
    await runScript(
      `import { RequestBuilder } from 'reqwright'; const url = '${server.url}'; await ${call}; process.exit();`,
      { flags, env: { ...env, HTTP_PROXY: proxy.url } },
    );
    counts.push(proxy.requests.splice(0).length);
  }
  expect(counts).toEqual([times, times]);
});

test('a tunnel opens after interim answers, however they are split', async () => {
  const server = await serve(undefined, { tls: loopback });
  const proxy = await listen(
    net.createServer({ noDelay: true }, async (socket) => {
      await once(socket, 'data');
      socket.pause();
      for (const piece of [
        'HTTP/1.1 1',
        '00 Continue\r\n\r',
        '\nHTTP/1.1 102 Wait\r\n\r\nHTTP/1.0 200 OK\r\n',
        '\r\n',
      ])
        await sleep(5, socket.write(piece));
      socket.pipe(net.connect(server.port, '127.0.0.1').on('error', () => {})).pipe(socket);
    }),
  );
  expect(await http.connection({ proxy: proxy.url, tls: { ca } }).get(server.url).send().text()).toBe('ok');
});
