// What keeps a refresh token from being reused, given up or overwritten, and an expired access token from being sent.
import { oauth2RefreshToken } from 'reqwright';
import { expect, test, vi } from 'vitest';
import { failure, http, newPool, recordWarnings } from '../support/helpers.js';
import { scripted } from '../support/scripted.js';
import { answer, inTurn, reset, serve } from '../support/servers.js';

const json = (status, body) => answer(status, { 'content-type': 'application/json' }, JSON.stringify(body));
const tokens = (number, lifetime = 100) => ({
  access_token: `access-${number}`,
  refresh_token: `rotated-${number}`,
  expires_in: lifetime,
});
const newProvider = (options) =>
  oauth2RefreshToken({
    tokenUrl: '/token',
    clientId: 'id',
    refreshToken: 'rotated-0',
    onTokens() {},
    ...options,
  });

/** An API and its token endpoint on fake time. Each grant takes `latency` ms, and its token lasts `lifetime` seconds. */
function setUp({ lifetime, latency = 0, onTokens = () => {} }) {
  const upstream = scripted((index) => upstream.requests[index][1] === '/token' && { delay: latency });
  let issued = 0;
  const issue = async (request, next) => {
    await next(request);
    return Response.json(tokens(++issued, lifetime));
  };
  const provider = vi.fn(newProvider({ builder: upstream.api.use(issue), onTokens }));
  const builder = upstream.api.bearerAuth(provider).get('/items');
  return { upstream, builder, lastToken: () => provider.mock.results.at(-1).value };
}

test("a refresh token is not sent again after a kept-alive connection breaks, despite its builder's idempotency key", async () => {
  const server = await serve(inTurn(answer(200), reset, json(200, tokens(1))));
  const api = http.baseUrl(server.url).pool(newPool());
  await api.get('/warm-up').send();
  const provider = newProvider({ builder: api.idempotencyKey() });
  const { error } = await api.bearerAuth(provider).get('/items').trySend();
  expect(server.requests.map(({ url }) => url)).toEqual(['/warm-up', '/token']);
  expect([error, server.connections]).toMatchObject([{ code: 'NETWORK', isTokenFailure: true }, 1]);
});

test.each([500, 503])(
  'invalid_grant with status %i is not final, so a later call gets a token',
  async (status) => {
    const server = await serve(
      inTurn(json(status, { error: 'invalid_grant' }), json(200, tokens(1)), answer(200)),
    );
    const api = http.baseUrl(server.url);
    const builder = api.bearerAuth(newProvider({ builder: api })).get('/items');
    expect(await failure(builder.send())).toMatchObject({ status, isTokenFailure: true });
    await builder.send();
    expect(server.requests.at(-1).headers.authorization).toBe('Bearer access-1');
  },
);

test('a failed onTokens is not retried with its old refresh token once a newer one has been saved', async () => {
  recordWarnings();
  const onTokens = vi.fn().mockRejectedValueOnce(new Error('Full'));
  const { builder } = setUp({ lifetime: 1, onTokens });
  expect((await failure(builder.send())).message).toBe('Full');
  // The token expires before the save is due to be retried, at 5 s.
  await vi.advanceTimersByTimeAsync(2000);
  await builder.send();
  await vi.advanceTimersByTimeAsync(60_000);
  expect(onTokens.mock.calls.map(([{ refreshToken }]) => refreshToken)).toEqual(['rotated-1', 'rotated-2']);
});

test('a call whose access token expires during its short wait for an early renewal waits on for the new token', async () => {
  const { upstream, builder, lastToken } = setUp({ lifetime: 100, latency: 3000 });
  await upstream.finish([builder.send()]);
  // The token has 500 ms left, and a call waits 1 s for a renewal that it could do without.
  await vi.advanceTimersByTimeAsync(96_500);
  await upstream.finish([builder.send()]);
  expect([await lastToken(), upstream.starts()]).toEqual(['access-2', [0, 3000, 99_500, 102_500]]);
});
