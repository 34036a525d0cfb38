// Both OAuth 2 providers against oidc-provider, which revokes all of a user's tokens if a refresh token is used twice.
import { fork } from 'node:child_process';
import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionPool, oauth2ClientCredentials, oauth2RefreshToken, RequestBuilder } from 'reqwright';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { ca, loopback } from '../../support/certificates.js';
import { failure, printed } from '../../support/helpers.js';

const pool = new ConnectionPool({ tls: { ca } });
const SERVICE = { clientId: 'svc', clientSecret: 'a b+c:d%' };
let child;
let builder;
let tokenUrl;

const newKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });
const keys = newKeys();

/** A JWT for `private_key_jwt`. oidc-provider accepts each `jti` once. */
function assertion(key = keys.privateKey) {
  const claims = {
    iss: 'signer',
    sub: 'signer',
    aud: tokenUrl,
    jti: randomUUID(),
    exp: Math.floor(Date.now() / 1000) + 60,
  };
  const text = [{ alg: 'ES256' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${text}.${sign('sha256', Buffer.from(text), { key, dsaEncoding: 'ieee-p1363' }).toString('base64url')}`;
}
const SIGNER = { clientId: 'signer', clientAssertion: () => assertion() };
const signerWith = (changes = {}) =>
  oauth2ClientCredentials({ tokenUrl: '/token', ...SIGNER, builder, ...changes });

const stateOf = (changes = {}) =>
  builder
    .get('/state')
    .query({ set: JSON.stringify(changes) })
    .send()
    .json();
const whoAmI = (provider) => builder.bearerAuth(provider).get('/me');

async function signIn(client = SERVICE) {
  const first = await builder.get('/sign-in').query({ client: client.clientId }).send().text();
  const saved = [first];
  const onTokens = ({ refreshToken }) => saved.push(refreshToken);
  const providerOf = (refreshToken) =>
    oauth2RefreshToken({ tokenUrl: '/token', ...client, refreshToken, onTokens, builder });
  return { saved, providerOf, provider: providerOf(first) };
}

beforeAll(async () => {
  const env = {
    ...process.env,
    TLS: JSON.stringify({ cert: String(loopback.cert), key: String(loopback.key) }),
    CLIENT_KEY: JSON.stringify(keys.publicKey.export({ format: 'jwk' })),
  };
  child = fork(new URL('identity-provider.mjs', import.meta.url), { env, execArgv: [], stdio: 'ignore' });
  const [port] = await once(child, 'message');
  builder = new RequestBuilder().baseUrl(`https://127.0.0.1:${port}`).pool(pool);
  tokenUrl = `https://127.0.0.1:${port}/token`;
});
beforeEach(() => stateOf({ grants: 0, isDown: false, delay: 0, answersToLose: 0 }));
afterAll(() => pool.destroy().finally(() => child.kill()));

const PROVIDERS = [
  [
    'client credentials',
    'svc',
    async () => oauth2ClientCredentials({ tokenUrl: '/token', ...SERVICE, builder }),
  ],
  ['a refresh token', 'ann', async () => (await signIn()).provider],
  ["a public client's refresh token", 'ann', async () => (await signIn({ clientId: 'app' })).provider],
];

const SIGNING_PROVIDERS = [
  ['client credentials and an assertion', 'signer', async () => signerWith()],
  ['a refresh token and an assertion', 'ann', async () => (await signIn(SIGNER)).provider],
];

test.each(PROVIDERS)('with %s, calls go on over several lifetimes of a token', async (_, name, make) => {
  const request = whoAmI(await make());
  for (let round = 0; round < 60; round++) {
    expect(await Promise.all([1, 2, 3, 4].map(() => request.send().text()))).toEqual([
      name,
      name,
      name,
      name,
    ]);
    await sleep(100);
  }
  expect((await stateOf()).grants).toBeLessThanOrEqual(6);
});

test.each([...PROVIDERS, ...SIGNING_PROVIDERS])(
  'with %s, a revoked token is replaced, and an outage is retried',
  async (_, name, make) => {
    const request = whoAmI(await make());
    await request.url('/revoke').send();
    await stateOf({ isDown: true });
    expect(await failure(request.send())).toMatchObject({ status: 503, isTokenFailure: true });
    const onRetry = () => stateOf({ isDown: false });
    expect(await request.retry({ onRetry }).send().text()).toBe(name);
  },
);

test('a grant whose only caller has given up is saved, and serves the next process', async () => {
  const { saved, provider, providerOf } = await signIn();
  await stateOf({ delay: 500 });
  expect((await failure(whoAmI(provider).timeout(150).send())).code).toBe('TIMEOUT');
  await expect.poll(() => saved.length, { timeout: 5000 }).toBe(2);
  expect(await whoAmI(providerOf(saved[1])).send().text()).toBe('ann');
});

test('a refresh token that another provider has used is reported as invalid_grant, once', async () => {
  const { saved, provider, providerOf } = await signIn();
  await whoAmI(provider).send();
  const late = whoAmI(providerOf(saved[0])).retry(2);
  const errors = [await failure(late.send()), await failure(late.send())];
  expect(errors.map(({ message }) => message.includes('invalid_grant'))).toEqual([true, true]);
  expect((await stateOf()).grants).toBe(2);
  expect(printed(errors[0])).not.toContain(saved[0]);
});

test.each([
  ["the call's retry()", () => whoAmI(signerWith()).retry({ delay: 1 })],
  [
    "the retry() of the provider's builder",
    () => whoAmI(signerWith({ builder: builder.retry({ delay: 1, methods: ['POST'] }) })),
  ],
])('a token request that is repeated by %s has a new assertion', async (_, make) => {
  await stateOf({ answersToLose: 1 });
  expect(await make().send().text()).toBe('signer');
  expect((await stateOf()).grants).toBe(2);
});

test('an assertion that is used twice or has the wrong key is refused, and is not printed', async () => {
  const used = assertion();
  await whoAmI(signerWith({ clientAssertion: () => used })).send();
  for (const jwt of [used, assertion(newKeys().privateKey)]) {
    const error = await failure(whoAmI(signerWith({ clientAssertion: () => jwt })).send());
    expect(error).toMatchObject({
      status: 401,
      isTokenFailure: true,
      reason: expect.stringContaining('invalid_client'),
    });
    expect(printed(error)).not.toContain(jwt.split('.')[2]);
  }
});
