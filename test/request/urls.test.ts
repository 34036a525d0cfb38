import { describe, expect, test } from 'vitest';
import { failure, http, problemsOf } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const A = 'http://127.0.0.1:1';
const urlOf = (builder) => builder.build().url;

describe('with a base URL', () => {
  test.each([
    ['/api', '/users', '/api/users'],
    ['/api', 'users', '/api/users'],
    ['/api/', '/users', '/api/users'],
    ['/api/', 'users', '/api/users'],
    ['', 'users/', '/users/'],
    ['/api', '', '/api'],
    ['/api', '/', '/api/'],
    ['/api', '?a=1', '/api?a=1'],
    ['/api', 'items:batchGet', '/api/items:batchGet'],
    ['/api', '/a b/é#part', '/api/a%20b/%C3%A9'],
    ['/api', '/a/./b/../c', '/api/a/c'],
    ['/api', '@other.test', '/api/@other.test'],
    ['/api', `${A}/x`, '/x'],
    ['/api?v=1&k=base', '/x?k=url', '/api/x?v=1&k=url'],
  ])('%j and %j give %s', (base, path, expected) => {
    expect(urlOf(http.baseUrl(A + base).get(path))).toBe(A + expected);
  });

  test('another origin is refused, and hears nothing', async () => {
    const other = await serve();
    const host = other.url.slice('http://'.length);
    const paths = [
      `${other.url}/x`,
      `//${host}/x`,
      `\\\\${host}`,
      `/\\${host}`,
      ` //${host}`,
      `/\t/${host}`,
      `HTTP:${host}`,
      'https://127.0.0.1:1',
      // These begin with the text of the base URL's origin.
      `${A}0/x`,
      `${A}@${host}/x`,
      new URL(other.url),
    ];
    for (const path of paths) {
      expect((await failure(http.baseUrl(A).bearerAuth('token').get(path).send())).code).toBe(
        'INVALID_REQUEST',
      );
    }
    expect(other.connections).toBe(0);
  });
});

describe('parameters', () => {
  test('stay within their part of the URL', () => {
    expect(urlOf(http.get(`${A}/users/{id}`, { id: 'a/b?c#d' }))).toBe(`${A}/users/a%2Fb%3Fc%23d`);
    expect(urlOf(http.get(`${A}/{a}/{b}?q={a}`, { a: '{b}&$&', b: 0 }))).toBe(
      `${A}/%7Bb%7D%26%24%26/0?q=%7Bb%7D%26%24%26`,
    );
    expect(urlOf(http.get(`${A}/{a}/x`, { a: '%2e%2e' }))).toBe(`${A}/%252e%252e/x`);
    expect(urlOf(http.get('https://{tenant}.example.com', { tenant: 'a-1' }))).toBe(
      'https://a-1.example.com/',
    );
    expect(problemsOf(http.get('https://api.example.com{path}', { path: '.other.test' }))).toEqual([
      expect.stringContaining('part of the host'),
    ]);
  });

  test.each([undefined, null, '', '.', '..', Number.NaN, {}, [['a']], '\ud800'])('refuse %j', (id) => {
    expect(problemsOf(http.get(`${A}/users/{id}`, { id }))).toEqual([expect.stringContaining('{id}')]);
  });

  test('are not looked for in JSON or in a URL object', () => {
    expect(urlOf(http.get(`${A}/?f={"a":1}`))).toBe(`${A}/?f={%22a%22:1}`);
    expect(urlOf(http.get(new URL(`${A}/?q={me}`)))).toBe(`${A}/?q={me}`);
  });
});

describe('query()', () => {
  test.each([
    [{ q: 'a b+[c]' }, undefined, 'q=a%20b%2B%5Bc%5D'],
    [
      { a: undefined, n: null, b: 0, c: [1, 2], d: new Date(0) },
      undefined,
      'b=0&c=1&c=2&d=1970-01-01T00%3A00%3A00.000Z',
    ],
    [{ e: '', t: false, big: 2n ** 64n, none: [] }, undefined, 'e=&t=false&big=18446744073709551616'],
    [{ c: ['a,b', 'c'] }, 'comma', 'c=a%2Cb,c'],
    [{ c: [1, 2] }, 'brackets', 'c%5B%5D=1&c%5B%5D=2'],
    [{ f: { a: { b: 1 } } }, undefined, 'f%5Ba%5D%5Bb%5D=1'],
    [{ f: [{ a: 1 }, { a: 2 }] }, undefined, 'f%5B0%5D%5Ba%5D=1&f%5B1%5D%5Ba%5D=2'],
    [new URLSearchParams('a=1&a=2+3'), undefined, 'a=1&a=2%203'],
    [new Map([['a', 1]]), undefined, 'a=1'],
  ])('writes %o (%s) as %s', (values, arrays, expected) => {
    expect(urlOf(http.get(A).query(values, { arrays }))).toBe(`${A}/?${expected}`);
  });

  test('leaves what was written as it is, and replaces only its own names', async () => {
    const server = await serve();
    await http
      .get(`${server.url}/x?a&b=&c=%7e+d&page=1&f[a]=1#top`)
      .query({ key: 1, page: 2, f: { b: 2 } })
      .query({ key: 3 })
      .send();
    expect(server.requests[0].url).toBe('/x?a&b=&c=%7e+d&key=3&page=2&f%5Bb%5D=2');
    expect(urlOf(http.get(A).query({ a: 1, b: 1 }).query({ a: undefined }))).toBe(`${A}/?b=1`);
  });

  const cycle = {};
  cycle.self = cycle;
  test.each([
    cycle,
    new Map(),
    () => {},
    Number.NaN,
    new Date(Number.NaN),
    Promise.resolve(),
    { 'a]': 1 },
    Buffer.from('a'),
  ])('refuses %o', (value) => {
    expect(problemsOf(http.get(A).query({ value }))).toEqual([expect.stringContaining('query value "value')]);
  });
});

test('a URL or token from an env file is the same as the clean one', () => {
  const request = http
    .baseUrl(`\ufeff ${A}/api \r\n`)
    .get('/x\n')
    .bearerAuth(' token\r\n')
    .header('x-key', 'key\n')
    .build();
  expect([request.url, request.headers.get('authorization'), request.headers.get('x-key')]).toEqual([
    `${A}/api/x`,
    'Bearer token',
    'key',
  ]);
});

test.each([
  ['localhost:3000/x', 'missing its scheme'],
  ['example.com/x', 'missing its scheme'],
  ['/x', 'set baseUrl()'],
  ['ftp://127.0.0.1/x', 'scheme "ftp:"'],
  ['http://127.0.0.1:99999', 'not valid'],
  ['http:///x', 'not valid'],
  ['http://127.0.0.1/a\nb', 'line break'],
])('%j is refused', (url, problem) => {
  expect(problemsOf(http.get(url))).toEqual([expect.stringContaining(problem)]);
});

test('international names and IPv6 addresses are written as the URL standard has them', () => {
  expect(urlOf(http.get('https://BÜCHER.example:443/é'))).toBe('https://xn--bcher-kva.example/%C3%A9');
  expect(urlOf(http.baseUrl('http://[0:0::1]:8080').get('/x'))).toBe('http://[::1]:8080/x');
});

test('reaches an IPv6 server', async ({ skip }) => {
  const server = await serve(undefined, { host: '::1' }).catch(() =>
    skip('this machine has no IPv6 loopback'),
  );
  await http.get(server.url).send();
  expect(server.requests[0].headers.host).toBe(`[::1]:${server.port}`);
});

test('user info becomes Basic auth, unless other auth is set', () => {
  const builder = http.baseUrl('http://us%40er:p%C3%A4%3A%s@127.0.0.1').get('/x');
  expect(urlOf(builder)).toBe('http://127.0.0.1/x');
  expect(builder.build().headers.get('authorization')).toBe(
    `Basic ${Buffer.from('us@er:pä:%s').toString('base64')}`,
  );
  expect(builder.bearerAuth('token').build().headers.get('authorization')).toBe('Bearer token');
});

test('a path that could be a host and port is refused with the fix', () => {
  expect(problemsOf(http.baseUrl(A).get('user:123'))).toEqual([
    expect.stringContaining('start it with a slash'),
  ]);
  expect(urlOf(http.baseUrl(A).get('/user:123'))).toBe(`${A}/user:123`);
});

test.each(['/plain', 'a b?c', 'http://127.0.0.1/whole'])("a base URL's login is sent for %s", (url) => {
  const request = http.baseUrl('http://ann:secret@127.0.0.1/v1').get(url).build();
  expect(request.headers.get('authorization')).toBe(`Basic ${btoa('ann:secret')}`);
});

test.each([
  ['/bucket/{key}', { key: '..' }, 'http://127.0.0.1:1/v1/bucket/{key}'],
  ['/{bucket}/{key}?token=abcd', { bucket: 'b' }, 'http://127.0.0.1:1/v1/{bucket}/{key}?token=***'],
])('the error for a refused value in %s names the template', async (template, values, url) => {
  expect((await http.baseUrl('http://127.0.0.1:1/v1').get(template, values).trySend()).error.url).toBe(url);
});
