import { Readable } from 'node:stream';
import { CookieJar } from 'tough-cookie';
import { beforeAll, describe, expect, test } from 'vitest';
import { failure, MODES, toArray } from '../../support/helpers.js';
import { startHttpbin } from './programs.js';

let url;
beforeAll(async () => {
  url = await startHttpbin();
});

describe.each(MODES)('%s', (_, client) => {
  const httpbin = () => client().baseUrl(url);
  const TRICKY = 'a b+c&d=e%41/é😀"\'';

  test('queries and headers arrive as given', async () => {
    const seen = await httpbin()
      .get('/get')
      .query({ [TRICKY]: TRICKY, list: [1, 2] })
      .appendHeader('x-a', ['1', '2'])
      .send()
      .json();
    expect([seen.args, seen.headers['X-A']]).toEqual([{ [TRICKY]: TRICKY, list: ['1', '2'] }, '1, 2']);
  });

  test.each([
    ['json', (b) => b.json({ a: TRICKY }), { json: { a: TRICKY } }],
    ['form', (b) => b.form({ a: TRICKY, b: [1, 2] }), { form: { a: TRICKY, b: ['1', '2'] } }],
    [
      'multipart',
      (b) => b.multipart({ a: TRICKY, f: new File(['é'], 'é.txt') }),
      { form: { a: TRICKY }, files: { f: 'é' } },
    ],
    ['stream', (b) => b.contentType('text/plain').body(Readable.from(['a', 'b'])), { data: 'ab' }],
    [
      'chunked',
      (b) => b.text('ab').transferEncoding('chunked'),
      { data: 'ab', headers: { 'Transfer-Encoding': 'chunked' } },
    ],
  ])('a %s body arrives as given', async (_, recipe, expected) => {
    expect(await recipe(httpbin().post('/post')).send().json()).toMatchObject(expected);
  });

  test.each([
    ['/gzip', 'gzipped'],
    ['/deflate', 'deflated'],
    ['/brotli', 'brotli'],
  ])('%s is decoded', async (path, flag) => {
    expect(await httpbin().get(path).send().json()).toHaveProperty(flag, true);
  });

  test('Basic and Bearer auth are accepted', async () => {
    expect(await httpbin().get('/basic-auth/u/p').basicAuth('u', 'p').send().json()).toMatchObject({
      user: 'u',
    });
    expect(
      await httpbin()
        .get('/bearer')
        .bearerAuth(() => 'xyz')
        .send()
        .json(),
    ).toMatchObject({ token: 'xyz' });
  });

  test.each(['auth/u/p/MD5', 'auth/u/p/SHA-256', 'auth-int/u/p/MD5'])(
    'Digest %s is accepted, with the right password',
    async (path) => {
      const builder = httpbin().get(`/digest-auth/${path}`);
      const authorized = builder.digestAuth('u', 'p');
      for (let round = 0; round < 2; round++)
        expect(await authorized.send().json()).toMatchObject({ authenticated: true });
      expect((await failure(builder.digestAuth('u', 'wrong').send())).status).toBe(401);
    },
  );

  test('redirects are followed by their status, with cookies', async () => {
    expect((await httpbin().get('/redirect/20').send()).url).toBe(`${url}/get`);
    expect((await failure(httpbin().get('/redirect/21').send())).code).toBe('REDIRECT');
    const post = (status) =>
      httpbin().post('/redirect-to').query({ url: '/anything', status_code: status }).json(1).send().json();
    expect([await post(303), await post(307)]).toMatchObject([
      { method: 'GET', json: null },
      { method: 'POST', json: 1 },
    ]);
    expect(await httpbin().get('/cookies/set?a=1').cookies(new CookieJar()).send().json()).toEqual({
      cookies: { a: '1' },
    });
  });

  test('errors, lines and a slow body', async () => {
    expect(await (await failure(httpbin().get('/status/418').send())).response.text()).toContain('teapot');
    expect((await toArray(httpbin().get('/stream/3').ndjson())).map(({ id }) => id)).toEqual([0, 1, 2]);
    expect((await failure(httpbin().get('/drip?duration=2&numbytes=20').timeout(200).send())).phase).toBe(
      'total',
    );
  });
});
