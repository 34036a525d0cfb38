import FormDataPackage from 'form-data';
import { describe, expect, test } from 'vitest';
import { failure, http, printed } from '../support/helpers.js';
import { answer, hang, serve, serveRaw } from '../support/servers.js';

describe('secrets', () => {
  const withSecrets = (url) =>
    http
      .get(`${url.replace('//', '//user:hunter2-url@')}/?api_key=hunter2-query&plain=shown`)
      .query({ sid: 'hunter2-named', auth: { accessToken: 'hunter2 nested' } })
      .bearerAuth('hunter2-bearer')
      .headers({ cookie: 'id=hunter2-cookie', 'X-Signature': 'hunter2-header' })
      .secret('sid');

  function echo(status, type) {
    return (request, response) => {
      const detail = `${request.headers.authorization} ${request.url} ${request.headers.cookie}`;
      const headers = {
        'content-type': type,
        'set-cookie': 'id=hunter2-set',
        link: '</?token=hunter2-link>; rel=next',
        'x-echo': detail,
      };
      response.writeHead(status, headers).end(type === 'text/plain' ? detail : JSON.stringify({ detail }));
    };
  }

  test('are masked in a builder, a request and a response', async () => {
    const server = await serve(echo(200, 'application/json'));
    const builder = withSecrets(server.url);
    for (const value of [builder, builder.build(), await builder.send(), await builder.stream()]) {
      expect(printed(value)).toContain('api_key=***&plain=shown');
      expect(printed(value)).not.toContain('hunter2');
    }
  });

  test.each([
    ['HTTP_STATUS', () => serve(echo(403, 'application/problem+json'))],
    ['DECODE', () => serve(echo(200, 'text/plain'))],
    ['TIMEOUT', () => serve(hang)],
    ['REDIRECT', () => serve(answer(302, { location: '/?token=hunter2-hop' }))],
    ['NETWORK', () => serveRaw('HTTP/1.1 200 OK\r\nbad header\r\nset-cookie: hunter2\r\n\r\n')],
    ['INVALID_REQUEST', () => ({ url: 'http://127.0.0.1:99999' })],
  ])('are masked in %s, also where the server echoes them', async (code, start) => {
    const error = await failure(
      withSecrets((await start()).url)
        .timeout(code === 'TIMEOUT' ? 50 : 5000)
        .send()
        .json(),
    );
    expect(error.code).toBe(code);
    expect(JSON.parse(JSON.stringify(error))).toMatchObject({
      name: error.name,
      code,
      message: error.message,
    });
    expect(printed(error)).not.toContain('hunter2');
  });

  test.each(['user:hunter2@localhost/x', 'http://user:hunter2/a#b@localhost/x', 'localhost/x#token=hunter2'])(
    'are masked in the invalid URL %s',
    async (url) => {
      expect(printed(await failure(http.get(url).send()))).not.toContain('hunter2');
    },
  );
});

test('toJSON() gives the method, URL and headers, masked', () => {
  expect(http.post('http://127.0.0.1/?key=1').bearerAuth('token').text('a').build().toJSON()).toMatchObject({
    method: 'POST',
    url: 'http://127.0.0.1/?key=***',
    headers: { authorization: '***', 'content-length': '1' },
  });
});

describe('a secret that the call has held', () => {
  const SECRET = 'hunter2/é+ "x"&y';
  const quoting = (text) =>
    answer(
      400,
      { 'content-type': 'application/problem+json' },
      JSON.stringify({ detail: `before ${text} after` }),
    );

  test.each([
    ['as it is', SECRET],
    ['percent-encoded', encodeURIComponent(SECRET)],
    ['twice so, in lower case', encodeURIComponent(encodeURIComponent(SECRET)).toLowerCase()],
    ['as in a form', String(new URLSearchParams({ a: SECRET })).slice(2)],
    ['as in JSON', JSON.stringify(SECRET).slice(1, -1).replace('/', '\\/').replace('é', '\\u00e9')],
    ['as in HTML', SECRET.replace('&', '&amp;').replaceAll('"', '&quot;').replace('/', '&#x2F;')],
    ['in base64', Buffer.from(SECRET).toString('base64')],
    ['in hex', Buffer.from(SECRET).toString('hex')],
  ])('is masked %s', async (_, echoed) => {
    const error = await failure(
      http
        .get((await serve(quoting(echoed))).url)
        .query({ api_key: SECRET })
        .send(),
    );
    expect(error.message).toMatch(/: before \*\*\* after$/);
  });

  test.each([
    ['a form', (b) => b.form({ client_secret: 'hunter2!' })],
    [
      'a large, compressed form',
      (b) => b.form({ data: 'a'.repeat(50_000), client_secret: 'hunter2!' }).compress('gzip'),
    ],
    ['a multipart field', (b) => b.multipart({ password: 'hunter2!' })],
    ['JSON', (b) => b.json({ user: { credentials: ['hunter2!'] } })],
    ['auth_code', (b) => b.query({ auth_code: 'hunter2!' })],
    ['x_sig', (b) => b.header('x_sig', 'hunter2!')],
    ['the user of Basic auth', (b) => b.basicAuth('hunter2!', '')],
    ['a nested name', (b) => b.query({ user: { ssn: 'hunter2!' } }).secret('ssn')],
    ['a path', (b, url) => b.post(`${url}/bot{token}/`, { token: 'hunter2!' }).secret('token')],
  ])('is found in %s', async (_, recipe) => {
    const { url } = await serve(quoting('hunter2!'));
    const builder = recipe(http.post(url), url);
    const error = await failure(builder.send());
    expect(error.message).toMatch(/: before \*\*\* after$/);
    expect(
      [printed(error), printed(builder), printed(builder.build()), builder.build().toCurl()].join(),
    ).not.toContain('hunter2');
  });

  test('is masked on a later hop, on another origin too', async () => {
    const login = await serve(answer(401));
    const server = await serve((request, response) =>
      response
        .writeHead(302, {
          location: `${login.url}/login?next=${encodeURIComponent(request.url)}&t=${request.headers.authorization.slice(7)}`,
        })
        .end(),
    );
    const error = await failure(
      http
        .get(server.url)
        .query({ api_key: 'hunter2' })
        .bearerAuth(() => 'hunter3')
        .send(),
    );
    expect(error.url).toBe(`${login.url}/login?next=%2F%3Fapi_key%3D***&t=***`);
    expect(printed(error)).not.toMatch(/hunter[23]/);
  });

  test("is masked in the error of the user's JSON parser", async () => {
    const parse = (text) => {
      throw new Error(`cannot read ${text}`);
    };
    const server = await serve(answer(200, {}, 'hunter2'));
    expect(
      printed(await failure(http.get(server.url).bearerAuth('hunter2').jsonParser(parse).send().json())),
    ).not.toContain('hunter2');
  });
});

test('ordinary words and hosts stay readable', async () => {
  const server = await serve(
    answer(200, { 'content-type': 'application/json', 'x-sorted': 'name' }, 'tokens of a username'),
  );
  const builder = http
    .get(`http://localhost:${server.port}/?keyword=json&sort_key=name`)
    .query({ key: 'json', token: 'user', secret: 'localhost' })
    .header('cookie', 'lang=name; host=localhost');
  expect((await failure(builder.send().json())).message).toMatch(
    /^GET http:\/\/localhost:\d+\/\?keyword=json&sort_key=name&key=\*\*\*&.*application\/json, and it starts "tokens of a username"$/,
  );
  expect((await builder.send()).toJSON().headers).toMatchObject({
    'content-type': 'application/json',
    'x-sorted': 'name',
  });
});

test('many secrets and many headers can be printed together', async () => {
  const query = Array.from({ length: 800 }, (_, index) => [`key${index}`, `value-${index}-x`]);
  const server = await serve(
    answer(
      400,
      query.map(([, value], index) => [`x-${index}`, `${value} and more`]),
    ),
  );
  const { response } = JSON.parse(JSON.stringify(await failure(http.get(server.url).query(query).send())));
  expect(Object.values(response.headers).filter((value) => value === '*** and more')).toHaveLength(800);
});

test.each([
  [{ 'content-type': `text/${'a'.repeat(40_000)}` }, 200],
  [{ 'content-type': `text/plain; charset=${'a'.repeat(40_000)}` }, 200],
  [{ 'content-encoding': 'a'.repeat(40_000) }, 200],
  [{ location: `${'a'.repeat(40_000)}://a` }, 302],
  [{ location: `http://127.0.0.1:1/${'a'.repeat(40_000)}` }, 302],
])('every quote is cut short (%#)', async (headers, status) => {
  const server = await serve(answer(status, headers, Buffer.from([0xff, 0xff])));
  const error = await failure(http.get(server.url).send().json());
  expect(error.message.length + (error.cause?.message.length ?? 0)).toBeLessThan(1000);
});

describe('what a server repeats', () => {
  const messageFor = async (said, chain) => {
    const server = await serve(
      answer(400, { 'content-type': 'application/problem+json' }, JSON.stringify({ detail: said })),
    );
    return (await failure(chain(http.post(server.url)).send())).message;
  };
  const KEY = 'hunter2-0123456789abcdef';

  test.each([
    ['a key as the Basic user, beside a dummy password', (builder) => builder.basicAuth(KEY, 'api_token')],
    ["a scheme's parameter", (builder) => builder.header('authorization', `Token token="${KEY}", v=1`)],
    [
      'a field of the form-data package',
      (builder) => {
        const form = new FormDataPackage();
        form.append('name', 'someone');
        form.append('password', KEY);
        return builder.body(form);
      },
    ],
  ])('is masked: %s', async (_, chain) => {
    expect(await messageFor(`someone gave ${KEY}`, chain)).toMatch(/someone gave \*\*\*$/);
  });

  test('stays readable where it only stands near a secret', async () => {
    const said = 'standard takes 100000 tokens at most, in region europe';
    const body = { max_tokens: 100000, tokenizer: 'standard', credentials: { region: 'europe' } };
    expect(await messageFor(said, (builder) => builder.json(body))).toContain(said);
  });
});

test('toFetch() names a faulty header, and does not quote its value', async () => {
  const error = await failure(
    http.toFetch()('http://127.0.0.1:1', { headers: { authorization: 'hunter2\nx' } }),
  );
  expect([error.name, error.message]).toEqual(['TypeError', expect.stringContaining('"authorization"')]);
  expect(printed(error)).not.toContain('hunter2');
});
