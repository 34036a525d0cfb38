// Any value arrives unchanged or is refused, and never alters the structure of the request.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { http, newPool, problemsOf } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const TRICKY = [
  ...'/\\?#&=+%;:@[]{}"\' \t\r\n\0.,é€😀',
  '..',
  '%2e',
  '%00',
  '\r\n\r\n',
  '--',
  '\ud800',
  '\xa0',
  '__proto__',
];
const text = fc.oneof(
  fc.string({ unit: fc.constantFrom(...TRICKY, 'a', 'b'), maxLength: 8 }),
  fc.string({ unit: 'binary', maxLength: 12 }),
  fc.string(),
);

async function forAnyText(recipe, isSendable, expectArrived) {
  const server = await serve();
  const api = http.pool(newPool()).baseUrl(server.url);
  await fc.assert(
    fc.asyncProperty(text, text, async (first, second) => {
      const before = server.requests.length;
      const { error } = await recipe(api, first, second).trySend();
      const sendable = isSendable(first, second);
      expect([error?.code, server.requests.length - before]).toEqual(
        sendable ? [undefined, 1] : ['INVALID_REQUEST', 0],
      );
      if (sendable) await expectArrived(server.requests.at(-1), first, second);
    }),
    { numRuns: 300 },
  );
  expect(server.requests.length).toBeGreaterThan(50);
}

const areWellFormed = (...texts) => texts.every((value) => value.isWellFormed());

test('path parameters', () =>
  forAnyText(
    (api, a, b) => api.get('/x/{a}/{b}/y', { a, b }),
    (a, b) => areWellFormed(a, b) && ![a, b].some((value) => /^\.{0,2}$/.test(value)),
    ({ url }, a, b) =>
      expect(new URL(url, 'http://a').pathname.split('/').map(decodeURIComponent)).toEqual([
        '',
        'x',
        a,
        b,
        'y',
      ]),
  ));

test('query names and values', () =>
  forAnyText(
    (api, name, value) => api.get('/x').query({ [name]: [value, 'last'] }),
    areWellFormed,
    ({ url }, name, value) =>
      expect([...new URL(url, 'http://a').searchParams]).toEqual([
        [name, value],
        [name, 'last'],
      ]),
  ));

test('form names and values', () =>
  forAnyText(
    (api, name, value) =>
      api.form([
        [name, value],
        ['last', ''],
      ]),
    areWellFormed,
    ({ body }, name, value) =>
      expect([...new URLSearchParams(String(body))]).toEqual([
        [name, value],
        ['last', ''],
      ]),
  ));

test('header values', () => {
  const trimmed = (value) => value.replace(/^[ \t\r\n]+|[ \t\r\n]+$/g, '');
  return forAnyText(
    (api, value) => api.header('x-value', value),
    (value) => /^[\t\x20-\x7e\x80-\xff]*$/.test(trimmed(value)),
    ({ headers, rawHeaders }, value) =>
      expect([headers['x-value'], rawHeaders.length]).toEqual([trimmed(value), 12]),
  );
});

test('multipart names, file names and values', () => {
  const escaped = (name) => name.replaceAll('"', '%22').replaceAll('\r', '%0D').replaceAll('\n', '%0A');
  return forAnyText(
    (api, name, value) =>
      api.multipart([
        [name, value],
        ['file', new File(['content'], value)],
      ]),
    areWellFormed,
    ({ body, headers }, name, value) =>
      expect(String(body).split(`--${headers['content-type'].split('boundary=')[1]}`)).toEqual([
        '',
        `\r\nContent-Disposition: form-data; name="${escaped(name.replace(/\r\n?|\n/g, '\r\n'))}"\r\n\r\n${value}\r\n`,
        `\r\nContent-Disposition: form-data; name="file"; filename="${escaped(value)}"\r\nContent-Type: application/octet-stream\r\n\r\ncontent\r\n`,
        '--\r\n',
      ]),
  );
});

test('no path moves a request off the origin of its base, and each is sent in normal form', () => {
  const path = fc.string({
    unit: fc.constantFrom(...TRICKY, '//', 'http:', 'other.test', 'a', '~', '-'),
    maxLength: 6,
  });
  fc.assert(
    fc.property(fc.constantFrom('', '/', '/api'), path, (basePath, given) => {
      const builder = http.baseUrl(`http://127.0.0.1:1${basePath}`).get(given);
      fc.pre(problemsOf(builder).length === 0);
      const { url } = builder.build();
      expect(new URL(url)).toMatchObject({ origin: 'http://127.0.0.1:1', href: url });
    }),
    { numRuns: 3000 },
  );
});
