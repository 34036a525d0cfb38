import { isPublicAddress } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, MODES, problemsOf, scratchFolder } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';

const words = (text) => text.trim().split(/\s+/);
const resolvingTo = (...addresses) =>
  vi.fn((_name, _options, callback) =>
    callback(
      null,
      addresses.map((address) => ({ address, family: 4 })),
    ),
  );

describe('isPublicAddress()', () => {
  test.each(
    words(`
      0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 127.255.255.255
      169.254.0.0 169.254.169.254 172.16.0.0 172.31.255.255 192.0.0.8 192.0.0.11 192.0.0.170 192.0.2.255
      192.88.99.1 192.168.0.0 192.168.255.255 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.0
      239.255.255.255 240.0.0.0 255.255.255.255
      :: ::1 ::8.8.8.8 ::ffff:127.0.0.1 ::FFFF:A9FE:A9FE 64:ff9b::10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:1::4
      2001:2::1 2001:10::1 2001:1ff:ffff::1 2001:db8::1 2002:7f00:1::1 3fff::1 5f00::1 fc00::1 fd00:ec2::254
      fe80::1 fe80::1%eth0 fec0::1 ff02::1 localhost 0x7f.1 2130706433 8.8.8 [2606:4700::1]
    `),
  )('refuses %s', (address) => expect(isPublicAddress(address)).toBe(false));

  test.each(
    words(`
      1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0 169.253.255.255
      169.255.0.0 172.15.255.255 172.32.0.0 192.0.0.9 192.0.0.10 192.0.1.0 192.31.196.1 192.169.0.0
      198.17.255.255 198.20.0.0 223.255.255.255
      ::ffff:8.8.8.8 64:ff9b::808:808 2001:1::1 2001:1::3 2001:3::1 2001:4:112::1 2001:20::1 2001:200::1 2606:4700::1
    `),
  )('allows %s', (address) => expect(isPublicAddress(address)).toBe(true));
});

describe.each(MODES)('%s', (_, client) => {
  test.each(
    words(
      '127.0.0.1 localhost 127.1 2130706433 0x7f.0.0.1 0177.0.0.1 [::ffff:127.0.0.1] [::1] １２７.０.０.１',
    ),
  )('blocks %s before any packet', async (host) => {
    const server = await serve();
    for (const scheme of ['http', 'https']) {
      const error = await failure(
        client({ allowAddress: isPublicAddress }).get(`${scheme}://${host}:${server.port}`).retry(2).send(),
      );
      expect(error).toMatchObject({
        name: 'BlockedAddressError',
        code: 'BLOCKED',
        attempts: 1,
        address: expect.stringMatching(/^(127\.0\.0\.1|::1|::ffff:7f00:1)$/),
      });
    }
    expect(server.connections).toBe(0);
  });

  test('checks every hop of a redirect', async () => {
    const inner = await serve(undefined, { host: '127.0.0.2' });
    const outer = await serve(answer(302, { location: inner.url }));
    const error = await failure(
      client({ allowAddress: (address) => address === '127.0.0.1' })
        .get(outer.url)
        .send(),
    );
    expect([error.address, inner.connections]).toEqual(['127.0.0.2', 0]);
  });

  test('connects to the very address that it checked, from one look-up', async () => {
    const server = await serve();
    const lookup = resolvingTo('127.0.0.2', '127.0.0.1');
    const builder = client({ lookup, allowAddress: (address) => address === '127.0.0.1' });
    await builder.post(`http://api.test:${server.port}`).transferEncoding('gzip').text('a').send();
    expect([lookup.mock.calls.length, server.requests[0].headers.host]).toEqual([
      1,
      `api.test:${server.port}`,
    ]);
  });

  test('does not take the promise of an async predicate for a yes', async () => {
    expect(
      (
        await failure(
          client({ allowAddress: async () => false })
            .get((await serve()).url)
            .send(),
        )
      ).code,
    ).toBe('BLOCKED');
  });

  test.each([undefined, loopback])('reaches a Unix socket', async (tls) => {
    const socketPath = `${scratchFolder()}/socket`;
    const server = await serve(undefined, { path: socketPath, tls });
    await client({ socketPath, tls: { ca } })
      .post(`${tls ? 'https' : 'http'}://localhost/a`)
      .transferEncoding('gzip')
      .text('a')
      .send();
    expect(server.requests[0]).toMatchObject({
      url: '/a',
      headers: { host: 'localhost', 'transfer-encoding': 'gzip, chunked' },
    });
  });
});

test.each([
  [{ socketPath: '/a', proxy: 'http://127.0.0.1:1' }, 'proxy has no meaning'],
  [{ socketPath: '/a', allowAddress: isPublicAddress }, 'allowAddress has no meaning'],
  [{ proxy: 'http://127.0.0.1:1', allowAddress: isPublicAddress }, 'allowAddress cannot see'],
  [{ proxy: 'socks5://127.0.0.1:1' }, 'http: or https:'],
  [{ tls: { cert: 'a' } }, 'both tls.cert and tls.key'],
  [{ tls: { insecure: true } }, 'no option "insecure"'],
])('%o is refused with the reason', (options, problem) => {
  expect(problemsOf(http.get('http://127.0.0.1').connection(options))).toEqual([
    expect.stringContaining(problem),
  ]);
  expect(() => MODES[1][1](options)).toThrow(problem);
});
