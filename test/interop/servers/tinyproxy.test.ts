import { writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { ca, loopback } from '../../support/certificates.js';
import { failure, MODES } from '../../support/helpers.js';
import { serve } from '../../support/servers.js';
import { freePort, serverFolder, start } from './programs.js';

let port;
const proxy = (login = 'user:pass') => `http://${login}@127.0.0.1:${port}`;

beforeAll(async () => {
  port = await freePort();
  const path = `${serverFolder()}/tinyproxy.conf`;
  writeFileSync(path, `Port ${port}\nListen 127.0.0.1\nTimeout 30\nBasicAuth user pass\nLogLevel Critical\n`);
  await start('tinyproxy', 'tinyproxy-bin', ['-d', '-c', path], port);
});

describe.each(MODES)('%s', (_, client) => {
  test('forwards plain HTTP, without its login', async () => {
    const server = await serve();
    const builder = client({ proxy: proxy() }).post(`${server.url}/a?b`).json(1);
    expect([await builder.send().text(), await builder.send().text()]).toEqual(['ok', 'ok']);
    const [{ url, headers, body }] = server.requests;
    expect([url, String(body), headers.via, headers['proxy-authorization']]).toEqual([
      '/a?b',
      '1',
      expect.stringContaining('tinyproxy'),
      undefined,
    ]);
  });

  test.each([false, true])('tunnels HTTPS, set by the environment (http2: %s)', async (http2) => {
    const server = await serve(undefined, { tls: loopback, h2: { allowHTTP1: true } });
    const options = { proxy: 'env', http2, tls: { ca } };
    vi.stubEnv('HTTPS_PROXY', proxy());
    await client(options).get(server.url).send();
    expect(server.requests[0].httpVersion).toBe(http2 ? '2.0' : '1.1');
    expect(server.requests[0].headers).not.toHaveProperty('proxy-authorization');

    vi.stubEnv('HTTPS_PROXY', proxy('user:wrong'));
    expect((await failure(client(options).get(server.url).send())).systemCode).toBe('PROXY_REFUSED');
  });
});
