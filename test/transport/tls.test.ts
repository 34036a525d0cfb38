import { writeFileSync } from 'node:fs';
import nodeTls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { authority, ca, encryptedKey, issue, loopback } from '../support/certificates.js';
import { failure, http, MODES, newPool, printed, runScript, scratchFolder } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';

describe.each(MODES)('%s', (_, client) => {
  test('trusts a private CA, and presents a client certificate with an encrypted key', async () => {
    const server = await serve(
      (request, response) => response.end(request.socket.getPeerCertificate().subject.CN),
      {
        tls: { ...loopback, ca, requestCert: true },
      },
    );
    const tls = {
      ca: [Buffer.from(ca)],
      cert: issue(['client']).cert,
      key: encryptedKey('hunter2'),
      passphrase: 'hunter2',
    };
    expect(await client({ tls }).post(server.url).transferEncoding('gzip').text('a').send().text()).toBe(
      'client',
    );
    expect((await failure(client({ tls: { ca } }).get(server.url).send())).code).toBe('NETWORK');
  });

  test.each([
    ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', loopback, {}],
    ['CERT_HAS_EXPIRED', issue(['127.0.0.1'], -1), { ca }],
    ['ERR_TLS_CERT_ALTNAME_INVALID', issue(['other.test']), { ca }],
    ['CERT_REJECTED', loopback, { ca, checkServerIdentity: () => new Error('not the pinned key') }],
  ])('says which check failed: %s', async (systemCode, identity, tls) => {
    const server = await serve(undefined, { tls: identity });
    const error = await failure(client({ tls }).get(server.url).retry(2).send());
    expect(error).toMatchObject({
      code: 'NETWORK',
      systemCode,
      attempts: 1,
      message: expect.stringContaining('certificate check failed'),
    });
    await server.allClosed();
  });

  test('verifies the name given to host() or servername, on each request', async () => {
    const server = await serve((request, response) => response.end(request.socket.servername), {
      tls: issue(['api.test']),
    });
    const builder = client({ tls: { ca } }).get(server.url);
    expect(await builder.host('api.test:8443').send().text()).toBe('api.test');
    for (const host of [undefined, 'other.test', '127.0.0.2']) {
      expect((await failure(builder.host(host).send())).systemCode).toBe('ERR_TLS_CERT_ALTNAME_INVALID');
    }
    expect(
      await client({ tls: { ca, servername: 'api.test' } })
        .get(server.url)
        .send()
        .text(),
    ).toBe('api.test');
  });
});

test('a servername does not follow a redirect to another origin', async () => {
  const other = await serve(undefined, { tls: loopback });
  const server = await serve(answer(302, { location: other.url }), { tls: issue(['api.test']) });
  expect(
    await http
      .connection({ tls: { ca, servername: 'api.test' } })
      .get(server.url)
      .send()
      .text(),
  ).toBe('ok');
});

test('sessions are resumed among equal settings, and only there', async () => {
  const server = await serve((request, response) => response.end(String(request.socket.isSessionReused())), {
    tls: loopback,
  });
  const isResumed = (tls) => http.connection({ tls }).get(server.url).send().json();
  expect([await isResumed({ ca }), await isResumed({ ca: Buffer.from(ca) })]).toEqual([false, true]);
  expect(await isResumed({ ca, checkServerIdentity: () => undefined })).toBe(false);

  const stranger = authority('Other CA');
  expect(await isResumed({ ca: stranger, rejectUnauthorized: false })).toBe(false);
  expect((await failure(isResumed({ ca: stranger }))).message).toContain('certificate check failed');
});

test('NODE_EXTRA_CA_CERTS is trusted', async () => {
  const server = await serve(undefined, { tls: loopback });
  const path = `${scratchFolder()}/ca.pem`;
  writeFileSync(path, ca);
  const script = `import { RequestBuilder } from 'reqwright'; console.log(await new RequestBuilder().get('${server.url}').send().text());`;
  expect((await runScript(script, { env: { NODE_EXTRA_CA_CERTS: path } })).stdout).toBe('ok\n');
});

test('keys and passphrases are never printed, also when they are wrong', async () => {
  const tls = { cert: loopback.cert, key: encryptedKey('right'), passphrase: 'hunter2' };
  const pool = newPool({ tls });
  const builder = http.connection({ tls }).get('https://127.0.0.1:1');
  const error = await failure(builder.send());
  expect(error.problems).toEqual([expect.stringContaining('TLS settings cannot be used')]);
  for (const value of [pool, http.pool(pool), builder, builder.build(), error])
    expect(printed(value)).not.toMatch(/hunter2|PRIVATE KEY/);
});

test('a path in place of a CA is refused', async () => {
  const error = await failure(
    http
      .connection({ tls: { ca: 'ca.pem' } })
      .get('https://127.0.0.1:1')
      .send(),
  );
  expect(error.problems).toEqual([expect.stringContaining('not its path')]);
});

test.each([
  ['[{ ca: [] }, undefined]', 'false,true'],
  ['[undefined, { ca: [] }]', 'true,false'],
])('an empty list of authorities shares nothing with the default: %s', async (order, outcomes) => {
  const server = await serve(undefined, { tls: loopback });
  const path = `${scratchFolder()}/ca.pem`;
  writeFileSync(path, ca);
  const { stdout } = await runScript(
    `import { RequestBuilder } from 'reqwright';
     const outcomes = [];
     for (const tls of ${order}) outcomes.push((await new RequestBuilder().connection({ tls }).get('${server.url}').trySend()).ok);
     console.log(outcomes.join());`,
    { env: { NODE_EXTRA_CA_CERTS: path } },
  );
  expect(stdout.trim()).toBe(outcomes);
});

test("a change to Node's defaults is followed, in both directions", async () => {
  const server = await serve((request, response) => response.end(request.socket.getProtocol()), {
    tls: loopback,
  });
  const { stdout } = await runScript(`
    import tls from 'node:tls';
    import { RequestBuilder } from 'reqwright';
    const ca = ${JSON.stringify(ca)};
    const ask = (options) => new RequestBuilder().connection(options).get('${server.url}').send().text().catch(() => 'refused');
    const answers = [await ask({ tls: { ca } })];
    tls.DEFAULT_MAX_VERSION = 'TLSv1.2';
    answers.push(await ask({ tls: { ca } }), await ask());
    for (const trusted of tls.setDefaultCACertificates ? [[ca], []] : []) {
      tls.setDefaultCACertificates(trusted);
      answers.push(await ask());
    }
    console.log(answers.join());
  `);
  expect(stdout.trim()).toBe(
    `TLSv1.3,TLSv1.2,refused${nodeTls.setDefaultCACertificates ? ',TLSv1.2,refused' : ''}`,
  );
});

test('authorities are taken at the step', async () => {
  const server = await serve(undefined, { tls: loopback });
  const trusted = [];
  const builder = http.connection({ tls: { ca: trusted } }).get(server.url);
  trusted.push(ca);
  expect((await builder.trySend()).ok).toBe(false);
});
