import crypto from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { oauth2ClientCredentials } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, newPool, printed, problemsOf } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

const request = http.get('http://127.0.0.1');
const credentialsSeenBy = (server) => server.requests.map(({ headers }) => headers.authorization);
const demanding = (token) => (req, response) =>
  response.writeHead(req.headers.authorization === `Bearer ${token}` ? 200 : 401).end();

/** A provider that gives `old` until it is refreshed. */
function rotatingProvider(beforeRefresh = () => {}) {
  let token = 'old';
  const provider = async ({ refresh, signal }) => {
    if (!refresh) return token;
    provider.refreshes++;
    await beforeRefresh(signal);
    token = 'new';
    return token;
  };
  provider.refreshes = 0;
  return provider;
}

test('basicAuth() sends UTF-8, and refuses a colon in the user', () => {
  expect(request.basicAuth('test', '123£\n').build().headers.get('authorization')).toBe(
    'Basic dGVzdDoxMjPCow==',
  );
  expect(problemsOf(request.basicAuth('a:b', 'c'))).toEqual([expect.stringContaining('colon')]);
  expect(problemsOf(request.bearerAuth(undefined))).toEqual([expect.stringContaining('not undefined')]);
});

test('the last word on credentials wins', async () => {
  const server = await serve();
  const template = http.get(server.url).bearerAuth(() => 'provided');
  await template.basicAuth('a', 'b').send();
  await template.header('Authorization', 'Custom 1').send();
  await template.header('authorization', undefined).send();
  await template
    .bearerAuth('static')
    .bearerAuth(() => 'again\n')
    .send();
  expect(credentialsSeenBy(server)).toEqual(['Basic YTpi', 'Custom 1', undefined, 'Bearer again']);
});

describe('a token provider', () => {
  test('is asked only at send time, and refreshed for one replay', async () => {
    const server = await serve(answer(401));
    const provider = vi.fn(({ refresh }) => (refresh ? 'new' : 'old'));
    const builder = http.post(server.url).json(1).bearerAuth(provider);
    builder.build();
    expect(provider).not.toHaveBeenCalled();
    expect((await failure(builder.send())).status).toBe(401);
    expect(credentialsSeenBy(server)).toEqual(['Bearer old', 'Bearer new']);
    expect(String(server.requests[1].body)).toBe('1');
  });

  test('refreshes once for concurrent and late 401s', async () => {
    let answerLate;
    const server = await serve((req, response) => {
      if (req.url === '/late' && !answerLate) answerLate = () => demanding('new')(req, response);
      else demanding('new')(req, response);
    });
    const provider = rotatingProvider(() => sleep(20));
    const late = http.get(`${server.url}/late`).bearerAuth(provider).send();
    await server.received();
    await Promise.all(Array.from({ length: 20 }, () => http.get(server.url).bearerAuth(provider).send()));
    answerLate();
    expect([(await late).status, provider.refreshes]).toEqual([200, 1]);
  });

  test('goes on refreshing when the call that began it is aborted, and stops when all are', async () => {
    const server = await serve(demanding('new'));
    const signals = [];
    let finish;
    const provider = rotatingProvider(
      (signal) =>
        new Promise((resolve) => {
          signals.push(signal);
          finish = resolve;
        }),
    );
    const builder = http.get(server.url).bearerAuth(provider);
    const start = async (refreshes) => {
      const controller = new AbortController();
      const result = builder.signal(controller.signal).trySend();
      await vi.waitFor(() => expect(signals).toHaveLength(refreshes));
      return () => {
        controller.abort();
        return result;
      };
    };
    await (await start(1))();
    const abortFirst = await start(2);
    const second = builder.send();
    await server.received(3);
    await server.allClosed();
    await sleep(20);
    expect((await abortFirst()).error.code).toBe('ABORTED');
    finish();
    expect((await second).status).toBe(200);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  });

  test('has its error passed on as it is, and is asked again by the next call', async () => {
    const server = await serve(demanding('new'));
    const outage = new Error('outage');
    const provider = rotatingProvider(vi.fn().mockRejectedValueOnce(outage));
    const builder = http.get(server.url).bearerAuth(provider).retry(2);
    expect(await failure(builder.send())).toBe(outage);
    expect((await builder.send()).status).toBe(200);
    expect((await failure(builder.bearerAuth(() => undefined).send())).code).toBe('INVALID_REQUEST');
  });

  test('does not replay a stream', async () => {
    const server = await serve(demanding('new'));
    const builder = http
      .post(server.url)
      .bearerAuth(rotatingProvider())
      .body(Readable.from(['once']));
    expect([(await failure(builder.send())).status, server.requests.length]).toEqual([401, 1]);
  });
});

describe('oauth2ClientCredentials()', () => {
  const client = { clientId: 'my id', clientSecret: 'hunter2:+\n', scope: ['read', 'write'] };
  const issuing = (_request, response, count) =>
    response.end(JSON.stringify({ access_token: `t${count}`, token_type: 'bearer', expires_in: '600' }));

  test('shares one token until shortly before it expires, or until it is refused', async () => {
    const issuer = await serve(issuing);
    const server = await serve((req, response) =>
      response.writeHead(req.headers.authorization === 'Bearer t2' ? 401 : 200).end(),
    );
    const builder = http
      .get(server.url)
      .bearerAuth(oauth2ClientCredentials({ ...client, tokenUrl: issuer.url }));
    const now = vi.spyOn(Date, 'now').mockReturnValue(0);
    await Promise.all([builder.send(), builder.send()]);
    now.mockReturnValue(569_999);
    await builder.send();
    now.mockReturnValue(570_000);
    await builder.send();
    expect(credentialsSeenBy(server).join().replaceAll('Bearer ', '')).toBe('t1,t1,t1,t2,t3');
    expect(String(issuer.requests[0].body)).toBe('grant_type=client_credentials&scope=read+write');
    expect(issuer.requests[0].headers.authorization).toBe(`Basic ${btoa('my%20id:hunter2%3A%2B')}`);
  });

  test('can put the credentials in the form', async () => {
    const issuer = await serve(issuing);
    const provider = oauth2ClientCredentials({
      ...client,
      scope: undefined,
      tokenUrl: issuer.url,
      credentialsIn: 'body',
      parameters: { audience: 'a' },
    });
    expect(await provider({ refresh: false, signal: new AbortController().signal })).toBe('t1');
    expect(String(issuer.requests[0].body)).toBe(
      'grant_type=client_credentials&audience=a&client_id=my+id&client_secret=hunter2%3A%2B',
    );
  });

  test.each([
    [answer(400), 'HTTP_STATUS'],
    [({ headers }, response) => response.end(`${headers.authorization} is unknown`), 'DECODE'],
    [answer(200, {}, '{"token":"hunter2"}'), 'VALIDATION'],
  ])("reports the issuer's failure as the issuer's, once", async (handler, code) => {
    const issuer = await serve(handler);
    const error = await failure(
      request
        .retry(2)
        .bearerAuth(oauth2ClientCredentials({ ...client, tokenUrl: issuer.url }))
        .send(),
    );
    expect(error).toMatchObject({ code, method: 'POST', url: `${issuer.url}/` });
    expect(issuer.requests).toHaveLength(1);
    expect(printed(error)).not.toContain('hunter2');
    expect(printed(error)).not.toContain(issuer.requests[0].headers.authorization.slice('Basic '.length));
  });
});

describe('digestAuth()', () => {
  async function answerTo(challenges, path, login, cnonce) {
    vi.spyOn(crypto, 'randomBytes').mockReturnValue(Buffer.from(cnonce, 'base64'));
    const server = await serve(inTurn(answer(401, { 'www-authenticate': challenges }), answer(200)));
    const builder = http.get(server.url + path).digestAuth(...login);
    await builder.send();
    await builder.send();
    return credentialsSeenBy(server);
  }

  test.each([
    ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
    ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
  ])('gives the %s figure of RFC 7616 section 3.9.1, and then counts on', async (algorithm, response) => {
    const nonce = 'nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"';
    const opaque = 'opaque="FQhe/qaU925kfnzjCev0ciny7QMkPqMAFRtzCUYo5tdS"';
    const cnonce = 'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ';
    const challenge = (name) =>
      `Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm=${name}, ${nonce}, ${opaque}`;
    const offered = [
      'Basic realm="Digest, \\"not\\" this"',
      challenge('SHA-3'),
      challenge(algorithm),
      challenge('MD5'),
    ];
    expect(await answerTo(offered, '/dir/index.html', ['Mufasa', 'Circle of Life'], cnonce)).toEqual([
      undefined,
      `Digest username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", algorithm=${algorithm}, ${nonce}, nc=00000001, cnonce="${cnonce}", qop=auth, response="${response}", ${opaque}`,
      expect.stringContaining('nc=00000002'),
    ]);
  });

  // The section's own hashes came from a draft of SHA-512/256; these are the corrected ones of its errata.
  test.each([
    [true, 'username="793263caabb707a56211940d90411ea4a575adeccb7e360aeb624ed06ece9b0b"'],
    [false, "username*=UTF-8''J%C3%A4s%C3%B8n%20Doe"],
  ])('gives the figures of section 3.9.2 with userhash=%s', async (userhash, user) => {
    const challenge = `Digest realm="api@example.org", qop="auth", algorithm=SHA-512-256, nonce="5TsQWLVdgBdmrQ0XsxbDODV+57QdFR34I9HAbC/RVvkK", charset=UTF-8, userhash=${userhash}`;
    const [, sent] = await answerTo(
      challenge,
      '/doe.json',
      ['Jäsøn Doe', 'Secret, or not?'],
      'NTg6RKcb9boFIAS3KrFK9BGeh+iDa/sm6jUMp2wds69v',
    );
    expect(sent).toContain(user);
    expect(sent).toContain('response="3798d4131c277846293534c3edc11bd8a5e4cdcbff78b05db9d95eeb1cec68a5"');
  });

  test('answers a session algorithm with auth-int', async () => {
    const md5 = (text) => crypto.createHash('md5').update(text).digest('hex');
    const [, sent] = await answerTo(
      'Digest realm=r, nonce=n, qop=auth-int, algorithm=MD5-sess',
      '/?a',
      ['u', 'p'],
      'cccc',
    );
    expect(sent).toContain(
      md5(`${md5(`${md5('u:r:p')}:n:cccc`)}:n:00000001:cccc:auth-int:${md5(`GET:/?a:${md5('')}`)}`),
    );
  });

  test('never falls back to Basic', async () => {
    const server = await serve(answer(401, { 'www-authenticate': 'Basic realm="r"' }));
    await http.get(server.url).digestAuth('u', 'p').trySend();
    expect(credentialsSeenBy(server)).toEqual([undefined]);
  });
});

test('a custom scheme signs the final URL, headers and bytes of each attempt and hop', async () => {
  const sign = (...parts) =>
    parts.reduce((hash, part) => hash.update(part), crypto.createHash('sha256')).digest('hex');
  const server = await serve(inTurn(answer(503), answer(307, { location: '/moved' }), answer(200)));
  const scheme = {
    authorize: async (req) =>
      req.withHeader('x-signature', sign(req.url, req.headers.get('x-added'), await req.bytes())),
  };
  await http
    .put(server.url)
    .auth(scheme)
    .use((req, next) => next(req.withHeader('x-added', 'late')))
    .compress('gzip')
    .text('large'.repeat(20_000))
    .retry({ delay: 0 })
    .send();
  expect(server.requests).toHaveLength(3);
  for (const { url, headers, body } of server.requests)
    expect(headers['x-signature']).toBe(sign(server.url + url, 'late', body));
});

describe("a token endpoint's answer", () => {
  const tokenFrom = async (handler, options = {}) => {
    const { url: tokenUrl } = await serve(handler);
    const provider = oauth2ClientCredentials({
      tokenUrl,
      clientId: 'id',
      clientSecret: 'hunter2 +',
      ...options,
    });
    return provider({ refresh: false, signal: new AbortController().signal });
  };
  const json = (status, body) => answer(status, {}, JSON.stringify(body));

  test.each(['BearerToken', '', undefined, null, 'bot'])(
    'with the type %j is a bearer token',
    async (type) => {
      expect(await tokenFrom(json(200, { access_token: 't', token_type: type }))).toBe('t');
    },
  );

  test.each([
    [400, 'HTTP_STATUS', 'basic'],
    [401, 'HTTP_STATUS', 'body'],
    [200, 'VALIDATION', 'body'],
  ])('that refuses with %i gives its reasons', async (status, code, credentialsIn) => {
    const refusal = { error: 'invalid_client', error_description: 'hunter2 + has expired' };
    expect(await failure(tokenFrom(json(status, refusal), { credentialsIn }))).toMatchObject({
      code,
      message: expect.stringMatching(/: invalid_client: \*\*\* has expired$/),
    });
  });

  test("that refuses with a problem's details gives its title and reasons", async () => {
    const problem = { title: 'Refused', detail: 'issued-1234 was revoked', error: 'invalid_client' };
    const error = await failure(
      tokenFrom(answer(400, { 'content-type': 'application/problem+json' }, JSON.stringify(problem))),
    );
    expect([error.message, error.problem.detail]).toEqual([
      expect.stringMatching(/Refused: invalid_client$/),
      problem.detail,
    ]);
  });

  test.each([
    ['token=issued-1234&token_type=bearer', 'DECODE'],
    ['{"access_token":issued-1234}', 'DECODE'],
    ['"issued-1234"', 'VALIDATION'],
    ['{"access_token":"issued-1234","token_type":"DPoP","error":"issued-1234"}', 'VALIDATION'],
  ])('is never quoted: %s', async (body, code) => {
    const error = await failure(tokenFrom(answer(200, {}, body)));
    expect(error.code).toBe(code);
    expect(printed(error)).not.toContain('issued');
  });
});

test("Digest's client nonce has 16 characters, which small devices can hold", async () => {
  const server = await serve(
    inTurn(answer(401, { 'www-authenticate': 'Digest realm=r, nonce=n, qop=auth' }), answer(200)),
  );
  await http.get(server.url).digestAuth('u', 'p').send();
  expect(credentialsSeenBy(server)[1]).toMatch(/cnonce="[^"]{16}"/);
});

test('a large 401 does not hold the one connection that the refresh needs', async () => {
  let issued = 0;
  const server = await serve((req, response) => {
    if (req.url === '/token') response.end(JSON.stringify({ access_token: `t${++issued}` }));
    else response.writeHead(req.headers.authorization === 'Bearer t2' ? 200 : 401).end(Buffer.alloc(3 << 20));
  });
  const builder = http.pool(newPool({ connections: 1 })).timeout(3000);
  const provider = oauth2ClientCredentials({
    tokenUrl: `${server.url}/token`,
    clientId: 'a',
    clientSecret: 'b',
    builder,
  });
  expect((await builder.bearerAuth(provider).toFetch()(server.url)).status).toBe(200);
});
