import { Readable } from 'node:stream';
import { gunzipSync, inflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { http, MODES, newPool, problemsOf } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const same = (bytes) => bytes;

describe.each(MODES)('%s', (_, client) => {
  test.each([
    ['chunked', 'chunked', same],
    ['gzip, chunked', 'gzip, chunked', gunzipSync],
    ['gzip', 'gzip, chunked', gunzipSync],
    [' Deflate ,CHUNKED', 'deflate, chunked', inflateSync],
    [['deflate', 'gzip'], 'deflate, gzip, chunked', (bytes) => inflateSync(gunzipSync(bytes))],
  ])('%j goes out as %s, with a body coded so', async (given, onWire, decode) => {
    const server = await serve();
    const builder = client().post(server.url);
    const bodies = {
      '{"a":1}': (b) => b.json({ a: 1 }),
      ab: (b) => b.body(() => Readable.from(['a', 'b'])),
      '': (b) => b.text(''),
    };
    for (const [text, recipe] of Object.entries(bodies)) {
      for (const coded of [builder.transferEncoding(given), builder.header('Transfer-Encoding', given)]) {
        await coded.apply(recipe).send();
        const { headersDistinct, body } = server.requests.at(-1);
        expect(headersDistinct['transfer-encoding']).toEqual([onWire]);
        expect(headersDistinct['content-length']).toBeUndefined();
        expect(decode(body).toString()).toBe(text);
      }
    }
  });
});

test('a coding does not spill into the next request on the connection', async () => {
  const server = await serve();
  const builder = http.pool(newPool()).post(server.url);
  await builder.transferEncoding('gzip').text('a').send();
  await builder.text('b').send();
  await builder.body(Readable.from(['c'])).send();
  expect(server.requests.map(({ headers }) => headers['transfer-encoding'])).toEqual([
    'gzip, chunked',
    undefined,
    'chunked',
  ]);
  expect(server.connections).toBe(1);
});

test('a template with a coding can still send a GET', async () => {
  const server = await serve();
  await http.transferEncoding('gzip').compress('br').get(server.url).send();
  expect(server.requests[0].headers).not.toHaveProperty('transfer-encoding');
  expect(server.requests[0].headers).not.toHaveProperty('content-encoding');
});

test.each([
  ['br', '"br" is unknown'],
  ['chunked, gzip', 'last place'],
  ['chunked, chunked', 'last place'],
  ['', 'is empty'],
  [[], 'is empty'],
])('%j is refused', (codings, problem) => {
  expect(problemsOf(http.post('http://127.0.0.1').text('a').transferEncoding(codings))).toEqual([
    expect.stringContaining(problem),
  ]);
});

test('a content-length beside it is refused', () => {
  const builder = http
    .post('http://127.0.0.1')
    .text('a')
    .header('content-length', 1)
    .transferEncoding('chunked');
  expect(problemsOf(builder)).toEqual([expect.stringContaining('cannot be sent with a transfer encoding')]);
});
