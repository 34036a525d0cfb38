// Several auth steps on one builder, and tokens in other headers.
import { HttpCache, Limiter, oauth2ClientCredentials, RequestBuilder } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, printed, problemsOf } from '../support/helpers.js';
import { protocol } from '../support/protocols.js';
import { answer, inTurn, serve } from '../support/servers.js';

const ADD = { add: true };
const IN_OWN_HEADER = { header: 'X-Gate', prefix: '' };
const signer = () => ({
  authorize: vi.fn((request) => request.withHeader('x-seal', `over ${request.headers.get('authorization')}`)),
});
const seen = (server, ...names) => server.requests.map(({ headers }) => names.map((name) => headers[name]));
function rotating(name) {
  let count = 1;
  return vi.fn(({ refresh }) => `${name}${refresh ? ++count : count}`);
}

describe('an added scheme', () => {
  test.each([
    ['a fixed token', (builder) => builder.bearerAuth('t'), 'Bearer t'],
    ['a provider', (builder) => builder.bearerAuth(async () => 't'), 'Bearer t'],
    ['Basic auth', (builder) => builder.basicAuth('a', 'b'), 'Basic YTpi'],
    ["a URL's login", (builder) => builder, 'Basic dTpw'],
  ])('sees the header of %s', async (_, first, header) => {
    const server = await serve();
    await first(http).auth(signer(), ADD).get(server.url.replace('//', '//u:p@')).send();
    expect(seen(server, 'authorization', 'x-seal')).toEqual([[header, `over ${header}`]]);
  });

  test('is removed, with a token in another header, by an auth step without add', async () => {
    const server = await serve();
    const stacked = http
      .bearerAuth('fixed', IN_OWN_HEADER)
      .bearerAuth(() => 't', ADD)
      .auth(signer(), ADD)
      .get(server.url);
    for (const builder of [
      stacked.auth(undefined, ADD),
      stacked.basicAuth('a', 'b'),
      stacked.auth(undefined),
    ])
      await builder.send();
    expect(seen(server, 'x-gate', 'authorization', 'x-seal')).toEqual([
      ['fixed', 'Bearer t', 'over Bearer t'],
      [undefined, 'Basic YTpi', undefined],
      [undefined, undefined, undefined],
    ]);
  });

  test('stays when a header that is set by hand replaces the provider', async () => {
    const [server, provider] = [await serve(), rotating('t')];
    await http
      .bearerAuth(provider)
      .auth(signer(), ADD)
      .header('authorization', 'mine')
      .get(server.url)
      .send();
    expect([seen(server, 'x-seal'), provider.mock.calls]).toEqual([[['over mine']], []]);
  });

  test('signs the replay after a 401, of which there is one', async () => {
    const server = await serve(answer(401));
    await failure(http.bearerAuth(rotating('t')).auth(signer(), ADD).get(server.url).send());
    expect(seen(server, 'x-seal')).toEqual([['over Bearer t1'], ['over Bearer t2']]);
  });

  test('can answer a 401 itself, on the request as the earlier scheme left it', async () => {
    const [server, first] = [await serve(inTurn(answer(401, { nonce: 'n' }), answer(200))), signer()];
    const second = {
      authorize: (request) => request,
      reauthorize: (request, { response }) => request.withHeader('proof', response.headers.get('nonce')),
    };
    await http.auth(first).auth(second, ADD).get(server.url).send();
    expect([seen(server, 'x-seal', 'proof')[1], first.authorize.mock.calls.length]).toEqual([
      ['over null', 'n'],
      1,
    ]);
  });

  test('signs anew after a wait, over a Digest answer that keeps its count', async () => {
    const server = await serve(({ headers }, response) =>
      response
        .writeHead(headers.authorization ? 200 : 401, { 'www-authenticate': 'Digest nonce="n", qop="auth"' })
        .end(),
    );
    const authorize = (request) => request.withHeader('x-turn', server.requests.length);
    const builder = http
      .limiter(new Limiter({ concurrency: 1 }))
      .digestAuth('a', 'b')
      .auth({ authorize }, ADD)
      .get(server.url);
    await builder.send();
    await Promise.all([builder.send(), builder.send()]);
    expect(
      seen(server, 'x-turn', 'authorization').map(([turn, header]) => [turn, /nc=0*(\d)/.exec(header)?.[1]]),
    ).toEqual([
      ['0', undefined],
      ['1', '1'],
      ['2', '2'],
      ['3', '3'],
    ]);
  });

  test('keeps cache entries apart by its header, whatever that is named', async () => {
    const server = await serve(({ headers }, response) =>
      response.writeHead(200, { 'cache-control': 'max-age=60' }).end(headers.who),
    );
    const api = http
      .cache(new HttpCache())
      .bearerAuth(() => 't')
      .get(server.url);
    const texts = [];
    for (const who of ['ann', 'bob', 'ann']) {
      const first = api.auth({ authorize: (request) => request.withHeader('who', who) }, ADD);
      texts.push(await first.auth(signer(), ADD).send().text());
    }
    expect([texts, server.requests.length]).toEqual([['ann', 'bob', 'ann'], 2]);
  });
});

test('one 401 refreshes both of two providers, as either token may be the refused one', async () => {
  const server = await serve(({ headers }, response) =>
    response.writeHead(headers['x-gate'] === 'g2' ? 200 : 401).end(),
  );
  await http
    .bearerAuth(rotating('t'))
    .bearerAuth(rotating('g'), { ...IN_OWN_HEADER, ...ADD })
    .get(server.url)
    .send();
  expect(seen(server, 'authorization', 'x-gate')).toEqual([
    ['Bearer t1', 'g1'],
    ['Bearer t2', 'g2'],
  ]);
});

describe.each([
  ['a fixed token', (token) => token],
  ['a provider', (token) => async () => token],
])('%s in another header', (_, given) => {
  const TOKEN = 'k3y-0f-the-gate';

  test("has the prefix that is asked for, and replaces a URL's login", async () => {
    const server = await serve();
    for (const prefix of [undefined, '', 'Token', 'Token '])
      await http
        .bearerAuth(given('t'), { header: 'x-gate', prefix })
        .get(server.url.replace('//', '//u:p@'))
        .send();
    expect(seen(server, 'x-gate', 'authorization')).toEqual(
      ['Bearer t', 't', 'Token t', 'Token t'].map((value) => [value, undefined]),
    );
  });

  test('stays behind at a redirect to another origin, where no scheme runs', async () => {
    const other = await serve();
    const server = await serve(answer(302, { location: other.url }));
    await http.bearerAuth(given(TOKEN), IN_OWN_HEADER).auth(signer(), ADD).get(server.url).send();
    expect([seen(server, 'x-gate'), seen(other, 'x-gate', 'x-seal')]).toEqual([
      [[TOKEN]],
      [[undefined, undefined]],
    ]);
  });

  test.each(['', 'Key'])('is masked in errors, records and curl, with the prefix "%s"', async (prefix) => {
    const server = await serve(answer(403, {}, JSON.stringify({ message: `${TOKEN} is unknown` })));
    const records = [];
    const builder = http
      .bearerAuth(given(TOKEN), { header: 'x-gate', prefix })
      .onExchange((record) => records.push(record), { bodies: true })
      .get(server.url);
    const error = await failure(builder.send());
    expect([error.reason, records[0].request.headers['x-gate']]).toEqual(['*** is unknown', '***']);
    expect([error, records, builder, builder.build().toCurl()].map(printed).join()).not.toContain(TOKEN);
  });

  test('keeps cache entries apart', async () => {
    const server = await serve(({ headers }, response) =>
      response.writeHead(200, { 'cache-control': 'max-age=60' }).end(headers['x-gate']),
    );
    const api = http.cache(new HttpCache()).get(server.url);
    const read = (token) => api.bearerAuth(given(token), IN_OWN_HEADER).send().text();
    expect([await read('ann'), await read('bob'), await read('ann'), server.requests.length]).toEqual([
      'ann',
      'bob',
      'ann',
      2,
    ]);
  });
});

test('a built-in provider in two headers is refreshed once for the 401s of both', async () => {
  let issued = 0;
  const server = await serve(({ url, headers }, response) => {
    if (url === '/token') return response.end(JSON.stringify({ access_token: `t${++issued}` }));
    response.writeHead((headers['x-gate'] ?? headers.authorization).endsWith('t2') ? 200 : 401).end();
  });
  const builder = http.baseUrl(server.url);
  const provider = oauth2ClientCredentials({ tokenUrl: '/token', clientId: 'a', clientSecret: 'b', builder });
  await Promise.all(
    [undefined, IN_OWN_HEADER].map((options) => builder.bearerAuth(provider, options).send()),
  );
  expect(issued).toBe(2);
});

test.each([
  [{ header: 'a b' }],
  [{ header: 'Host' }],
  [{ prefix: 'a\r\nb' }],
  [{ prefix: 1 }],
  [{ add: 'yes' }],
])('bearerAuth() refuses %j', (options) => {
  expect(problemsOf(http.bearerAuth('t', options).get('http://127.0.0.1:1/'))).toEqual([
    expect.stringContaining(`option "${Object.keys(options)[0]}" must be`),
  ]);
});

test.each([404, 403, 500])(
  'tokens that serve once are refreshed for each call that ends in a %i',
  async (status) => {
    const used = new Set(['Bearer t1']);
    const server = await serve(({ headers }, response) => {
      response.writeHead(used.has(headers.authorization) ? 401 : status).end();
      used.add(headers.authorization);
    });
    const builder = http.bearerAuth(rotating('t')).acceptStatus(status).get(server.url);
    for (let count = 0; count < 8; count++) expect((await builder.send()).status).toBe(status);
  },
);

test("a provider does not call the mapError() of its builder's subclass", async () => {
  const server = await serve(answer(200, {}, '{"access_token":"t"}'));
  class Client extends RequestBuilder {
    mapError(error) {
      return new Error(error.message);
    }
  }
  const provider = oauth2ClientCredentials({
    tokenUrl: server.url,
    clientId: 'a',
    clientSecret: 'b',
    builder: new Client().connection(protocol.client),
  });
  expect(await provider({ refresh: false, signal: new AbortController().signal })).toBe('t');
});

describe.each([
  ['fixed', (token) => token],
  ['provided', (token) => () => token],
])('an added token that is %s', (_, given) => {
  test('comes after an earlier scheme', async () => {
    const server = await serve();
    const earlier = { authorize: (request) => request.withHeader('authorization', 'earlier') };
    await http.auth(earlier).bearerAuth(given('t'), ADD).get(server.url).send();
    expect(seen(server, 'authorization')).toEqual([['Bearer t']]);
  });

  test('takes the place of an earlier token, under the signature', async () => {
    const server = await serve();
    await http
      .bearerAuth(() => 'old')
      .auth(signer(), ADD)
      .bearerAuth(given('new'), ADD)
      .get(server.url)
      .send();
    expect(seen(server, 'x-seal')).toEqual([['over Bearer new']]);
  });
});
