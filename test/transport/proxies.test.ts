import { gunzipSync } from 'node:zlib';
import { isPublicAddress } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, MODES, printed } from '../support/helpers.js';
import { closedPort, serve, serveProxy, serveSilence } from '../support/servers.js';

const withLogin = (proxy, login) => proxy.url.replace('//', `//${login}@`);
const linesSeenBy = (proxy) => proxy.requests.map(({ method, url }) => `${method} ${url}`);

describe.each(MODES)('%s', (_, client) => {
  test.each([undefined, loopback])(
    'uses absolute form for HTTP and CONNECT for HTTPS, and keeps its login from the origin',
    async (proxyTls) => {
      const [plain, secure] = [await serve(), await serve(undefined, { tls: loopback })];
      const proxy = await serveProxy({ login: 'user:p@ss', tls: proxyTls });
      const builder = client({ proxy: withLogin(proxy, 'user:p%40ss'), tls: { ca } })
        .transferEncoding('gzip')
        .text('coded');
      for (const origin of [plain, secure]) {
        await builder.post(`${origin.url}/a?b`).send();
        const [{ headers, body }] = origin.requests;
        expect([headers['proxy-authorization'], headers.host, String(gunzipSync(body))]).toEqual([
          undefined,
          `127.0.0.1:${origin.port}`,
          'coded',
        ]);
      }
      expect(linesSeenBy(proxy)).toEqual([`POST ${plain.url}/a?b`, `CONNECT 127.0.0.1:${secure.port}`]);
    },
  );

  test('says that the proxy refused, without its password and without retrying', async () => {
    const proxy = await serveProxy({ login: 'user:right' });
    const builder = client({ proxy: withLogin(proxy, 'user:hunter2') }).retry(2);
    const error = await failure(builder.get('https://127.0.0.1:1').send());
    expect(error).toMatchObject({
      systemCode: 'PROXY_REFUSED',
      attempts: 1,
      message: expect.stringContaining('407'),
    });
    expect(proxy.requests[0].headers['proxy-authorization']).toBe(`Basic ${btoa('user:hunter2')}`);
    for (const secret of ['hunter2', btoa('user:hunter2')])
      expect(printed(error) + printed(builder)).not.toContain(secret);
    await proxy.allClosed();
    expect((await failure(builder.get('http://127.0.0.1:1').send())).status).toBe(407);
  });

  test('closes a tunnel that stalls', async () => {
    const proxy = await serveSilence();
    expect(
      (await failure(client({ proxy: proxy.url }).get('https://127.0.0.1:1').timeout({ connect: 50 }).send()))
        .phase,
    ).toBe('connect');
    await proxy.allClosed();
  });

  test.each([
    [(b) => b.get('http://127.0.0.1:1').host('a.test'), 'replaces the Host'],
    [(b) => b.get('https://127.0.0.1:1').header('proxy-authorization', 'a'), 'could reach the origin'],
  ])('refuses what a proxy would not deliver as written', async (recipe, problem) => {
    expect((await failure(recipe(client({ proxy: 'http://127.0.0.1:1' })).send())).problems).toEqual([
      expect.stringContaining(problem),
    ]);
  });
});

test('carries HTTP/2 through a tunnel', async () => {
  const server = await serve((request, response) => response.end(request.httpVersion), {
    tls: loopback,
    h2: {},
  });
  const proxy = await serveProxy();
  expect(
    await http.connection({ proxy: proxy.url, http2: true, tls: { ca } }).get(server.url).send().text(),
  ).toBe('2.0');
  await proxy.allClosed();
});

describe('the environment', () => {
  test.each([
    [{ HTTP_PROXY: 'URL' }, undefined, false],
    [{ HTTP_PROXY: 'URL', NODE_USE_ENV_PROXY: '1' }, undefined, true],
    [{ HTTP_PROXY: 'URL', NODE_USE_ENV_PROXY: '1' }, false, false],
    [{ http_proxy: ' URL\n' }, 'env', true],
    [{ HTTPS_PROXY: 'URL' }, 'env', false],
    [{ HTTP_PROXY: 'URL', NO_PROXY: '*' }, 'env', false],
    [{ HTTP_PROXY: 'URL', no_proxy: 'a.test, LOCALHOST' }, 'env', false],
    [{ HTTP_PROXY: 'URL', NO_PROXY: '.localhost:PORT' }, 'env', false],
    [{ HTTP_PROXY: 'URL', NO_PROXY: 'localhost:1,host' }, 'env', true],
  ])('%j with proxy: %j is used: %s', async (variables, option, isUsed) => {
    const [server, proxy] = [await serve(), await serveProxy()];
    for (const [name, value] of Object.entries(variables))
      vi.stubEnv(name, value.replace('URL', proxy.url).replace('PORT', server.port));
    expect(
      await http.connection({ proxy: option }).get(`http://localhost:${server.port}`).send().text(),
    ).toBe('ok');
    expect(proxy.requests).toHaveLength(Number(isUsed));
  });

  test('gives HTTPS its own proxy, and exempts address ranges', async () => {
    const [server, proxy] = [await serve(undefined, { tls: loopback }), await serveProxy()];
    const builder = http.connection({ proxy: 'env', tls: { ca } }).get(server.url);
    vi.stubEnv('HTTP_PROXY', 'http://127.0.0.1:1');
    vi.stubEnv('https_proxy', `127.0.0.1:${proxy.port}`);
    await builder.send();
    vi.stubEnv('NO_PROXY', '::1,127.0.0.0/8');
    await builder.send();
    expect([proxy.requests.length, server.requests.length]).toEqual([1, 2]);
  });

  test('cannot switch the address guard off', async () => {
    const proxy = await serveProxy();
    vi.stubEnv('NODE_USE_ENV_PROXY', '1');
    vi.stubEnv('HTTP_PROXY', proxy.url);
    const error = await failure(
      http.connection({ allowAddress: isPublicAddress }).get('http://localhost:1').send(),
    );
    expect([error.problems, proxy.connections]).toEqual([
      [expect.stringContaining('allowAddress cannot see')],
      0,
    ]);
  });
});

test('a login with a Windows domain is used, from the option and from the environment', async () => {
  const [origin, proxy] = [await serve(), await serveProxy({ login: 'CORP\\ann:hunter22' })];
  const url = withLogin(proxy, 'CORP\\ann:hunter22');
  vi.stubEnv('http_proxy', url);
  vi.stubEnv('no_proxy', 'none.invalid');
  for (const option of [url, 'env']) await http.connection({ proxy: option }).get(origin.url).send();
  expect(proxy.requests).toHaveLength(2);
  expect(http.connection({ proxy: url }).get(origin.url).build().toCurl()).not.toContain('hunter22');
});

test.each(['ann:1/pw', 'ann#x:pw', 'ann?x:pw'])(
  'a proxy URL whose login %s would be read as its host is refused',
  (login) => {
    const builder = http.connection({ proxy: `http://${login}@127.0.0.1:1` }).get('http://127.0.0.1:1/');
    expect(() => builder.build()).toThrow('option "proxy"');
  },
);

test('a failure to reach the proxy names it, and keeps its code', async () => {
  const proxy = await closedPort();
  const error = await failure(http.connection({ proxy }).get('http://127.0.0.1:1/').send());
  expect([error.systemCode, error.message.split(', ').at(-1)]).toEqual([
    'ECONNREFUSED',
    `while connecting to the proxy ${new URL(proxy).host}`,
  ]);
});
