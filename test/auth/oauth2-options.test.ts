import { oauth2ClientCredentials, oauth2RefreshToken } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, printed, recordWarnings } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

const json = (status, body) => answer(status, {}, JSON.stringify(body));
const GRANTED = json(200, { access_token: 'new', refresh_token: 'rotated' });
const formOf = ({ body }) => Object.fromEntries(new URLSearchParams(String(body)));
const ask = async (provider, refresh = false) => provider({ refresh, signal: new AbortController().signal });

const asUser = (tokenUrl, options) =>
  oauth2RefreshToken({ tokenUrl, clientId: 'id', refreshToken: 'first', onTokens() {}, ...options });
const asService = (tokenUrl, options = {}) =>
  oauth2ClientCredentials({
    tokenUrl,
    clientId: 'id',
    ...(!options.clientAssertion && { clientSecret: 's' }),
    ...options,
  });

describe.each([
  ['oauth2RefreshToken()', asUser],
  ['oauth2ClientCredentials()', asService],
])('%s', (_, providerFor) => {
  test.each([
    [{ expiresAt: Date.now() + 3_600_000 }, 'saved'],
    [{ expiresAt: null }, 'saved'],
    [{ expiresAt: Date.now() - 1 }, 'new'],
    [{ accessToken: '' }, 'new'],
  ])('uses a saved token only while it holds, case %#', async (options, token) => {
    const provider = providerFor((await serve(GRANTED)).url, { accessToken: 'saved', ...options });
    expect([await ask(provider), await ask(provider, true)]).toEqual([token, 'new']);
  });

  test('ignores a saved token whose end is text, with a warning', async () => {
    const warnings = recordWarnings();
    expect(
      await ask(providerFor((await serve(GRANTED)).url, { accessToken: 'saved', expiresAt: 'soon' })),
    ).toBe('new');
    expect(warnings.length).toBe(providerFor === asUser ? 1 : 0);
  });

  test('sends a new assertion with each request, in place of a secret, and masks it', async () => {
    let count = 0;
    const server = await serve((request, response) =>
      response.writeHead(503).end(JSON.stringify({ error: `bad ${formOf(request).client_assertion}` })),
    );
    const provider = providerFor(server.url, { clientAssertion: async () => `signed.jwt.${++count}` });
    const errors = [await failure(ask(provider)), await failure(ask(provider))];
    expect(server.requests.map((request) => [formOf(request), request.headers.authorization])).toMatchObject(
      [1, 2].map((number) => [
        {
          client_id: 'id',
          client_assertion: `signed.jwt.${number}`,
          client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
        },
        undefined,
      ]),
    );
    expect([errors[1].reason, printed(errors).includes('signed.jwt')]).toEqual(['bad ***', false]);
  });

  test.each([
    [{ clientAssertion: () => 'jwt', clientSecret: 's' }, 'remove one'],
    [{ clientAssertion: 'jwt' }, 'must be a function'],
    [{ clientAssertion: () => undefined }, 'must be a non-empty string'],
  ])('refuses a wrong assertion, case %#', async (options, words) => {
    const server = await serve(GRANTED);
    expect([(await failure(ask(providerFor(server.url, options)))).message, server.requests]).toEqual([
      expect.stringContaining(words),
      [],
    ]);
  });

  test('ends at a refusal that isFinal calls final, and does not ask it about an outage', async () => {
    const server = await serve(
      inTurn(answer(503), answer(429), json(401, { error: 'invalid_client' }), GRANTED),
    );
    const isFinal = vi.fn(async () => true);
    const provider = providerFor(server.url, { isFinal });
    const statuses = [];
    for (let count = 0; count < 4; count++) statuses.push((await failure(ask(provider))).status);
    expect([statuses, isFinal.mock.calls]).toMatchObject([
      [503, 429, 401, 401],
      [[{ status: 401 }, { error: 'invalid_client' }]],
    ]);
  });

  test("labels its form as a form, whatever its builder's content type", async () => {
    const server = await serve(GRANTED);
    const own = 'application/x-www-form-urlencoded; charset=UTF-8';
    for (const type of ['application/json', undefined, own])
      await ask(providerFor(server.url, { builder: http.contentType(type) }));
    expect(server.requests.map(({ headers }) => headers['content-type'])).toEqual([
      own.split(';')[0],
      own.split(';')[0],
      own,
    ]);
  });
});

test.each([
  ['says that it is not final', () => false, 'new'],
  ['gives undefined', () => undefined, 400],
  ['throws', () => Promise.reject(new Error('broken')), 400],
])(
  'after invalid_grant, if isFinal %s, the default is overruled or kept, case %#',
  async (_, isFinal, outcome) => {
    recordWarnings();
    const provider = asUser((await serve(inTurn(json(400, { error: 'invalid_grant' }), GRANTED))).url, {
      isFinal,
    });
    await failure(ask(provider));
    expect(await ask(provider).catch(({ status }) => status)).toBe(outcome);
  },
);

test.each([
  [
    json(200, { error: 'bad_refresh_token', error_description: 'It has expired' }),
    'bad_refresh_token: It has expired',
    1,
  ],
  [
    answer(200, {}, 'error=bad_refresh_token&error_description=It+has+expired'),
    'bad_refresh_token: It has expired',
    1,
  ],
  [json(200, { ok: false, error: 'internal_error' }), 'internal_error', 2],
])(
  'a 200 with an error has its reason, and is final only for a dead token, case %#',
  async (handler, reason, count) => {
    const server = await serve(handler);
    const provider = asUser(server.url);
    const errors = [await failure(ask(provider)), await failure(ask(provider))];
    expect([errors[1].reason, server.requests.length]).toEqual([reason, count]);
  },
);

test('an answer that is a form is read, and onTokens gets all of it', async () => {
  const [server, onTokens] = [
    await serve(answer(200, {}, 'access_token=a%2Bb&refresh_token=r&expires_in=60&scope=x y')),
    vi.fn(),
  ];
  expect(await ask(asUser(server.url, { onTokens }))).toBe('a+b');
  expect(onTokens.mock.calls).toEqual([
    [
      { accessToken: 'a+b', refreshToken: 'r', expiresAt: expect.closeTo(Date.now() + 60_000, -4) },
      { access_token: 'a+b', refresh_token: 'r', expires_in: '60', scope: 'x y' },
    ],
  ]);
});

test("a refresh grant is sent once, though its builder and the call's list POST as safe", async () => {
  const server = await serve(answer(502));
  const builder = http.retry({ methods: ['POST'], delay: 1 });
  await failure(builder.bearerAuth(asUser(server.url, { builder })).post(server.url).send());
  expect(server.requests).toHaveLength(1);
});

test("a form that middleware has turned into JSON keeps the builder's content type", async () => {
  const server = await serve(GRANTED);
  const builder = http
    .contentType('application/json')
    .use((request, next) => next(request.with({ body: '{}' })));
  await ask(asService(server.url, { builder }));
  expect(server.requests[0].headers['content-type']).toBe('application/json');
});
