// Inputs that could lose data without a word.
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Agent } from 'undici';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, newPool, problemsOf } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const post = http.post('http://127.0.0.1:1/');
const webStream = () => ReadableStream.from(['a', 'b']);

describe('a web stream that has been read in part', () => {
  async function afterReading(count) {
    const stream = webStream();
    const reader = stream.getReader();
    for (let index = 0; index < count; index++) await reader.read();
    reader.releaseLock();
    return stream;
  }

  test('has its rest sent', async () => {
    const server = await serve();
    await http
      .post(server.url)
      .body(await afterReading(1))
      .send();
    expect(String(server.requests[0].body)).toBe('b');
  });

  test('is refused if nothing is left, even where it has not closed yet', async () => {
    const server = await serve();
    const error = await failure(
      http
        .post(server.url)
        .body(await afterReading(2))
        .send(),
    );
    expect([error.problems, server.requests]).toEqual([[expect.stringContaining('already been used')], []]);
  });
});

describe('a stream that has been read is refused', () => {
  test.each([
    ['to its end', webStream, (stream) => text(stream)],
    ['and cancelled', webStream, (stream) => stream.cancel()],
    [
      'by Node, which keeps it open',
      () => Readable.from(['a'], { autoDestroy: false }),
      (stream) => stream.resume() && new Promise((done) => stream.on('end', done)),
    ],
  ])('%s', async (_, make, read) => {
    const stream = make();
    await read(stream);
    expect([post.body(stream), post.multipart({ stream })].flatMap(problemsOf)).toEqual([
      expect.stringContaining('already been used'),
      expect.stringContaining('already been used'),
    ]);
    const server = await serve();
    expect(
      (
        await failure(
          http
            .post(server.url)
            .body(() => stream)
            .send(),
        )
      ).code,
    ).toBe('INVALID_REQUEST');
  });
});

test.each([
  [Object.assign(new Error('lost'), { code: 'E_LOST' }), 'an Error'],
  [new DOMException('lost'), 'a DOMException'],
  [new Date(Number.NaN), 'an invalid Date'],
  [Object.assign(new Map([[1, 2]]), { name: 'map' }), 'a Map'],
])('json() refuses %o, however deep', (value, named) => {
  for (const given of [value, { e: value }, [{ list: [value] }]])
    expect(problemsOf(post.json(given))).toEqual([expect.stringContaining(named)]);
});

test('json() takes an error that says how it is written', () => {
  const shown = Object.defineProperty(new Error(), 'message', { value: 'kept', enumerable: true });
  const converted = Object.assign(new Error('kept'), { toJSON: () => 'kept' });
  expect(problemsOf(post.json({ shown, converted }))).toEqual([]);
});

describe('a later query() replaces a nested name, however each is written', () => {
  test.each([
    [[{ 'page[size]': 1 }, { page: { size: 2 } }], 'page[size]=2'],
    [[{ page: { size: 1, at: 3 } }, { 'page[size]': 2 }], 'page[at]=3&page[size]=2'],
    [[{ page: { size: 1, at: 3 } }, { 'page[size]': undefined }], 'page[at]=3'],
    [[{ 'a[b]': { c: 1 } }, { a: { b: { c: 2 } } }], 'a[b][c]=2'],
    [[{ 'page[size]': 1 }, { page: { at: 2 } }], 'page[size]=1&page[at]=2'],
    [[{ page: { at: 1 } }, { 'page[size]': 1 }, { page: { size: 2 } }], 'page[size]=2'],
  ])('%j', (steps, query) => {
    // A long chain is compacted, which must not change its result.
    for (const padding of [0, 300]) {
      const all = [...steps, ...Array(padding).fill({ unused: undefined })];
      const { url } = all.reduce((builder, values) => builder.query(values), post).build();
      expect(decodeURIComponent(url.split('?')[1])).toBe(query);
    }
  });
});

test.each([
  ['a File', () => ({ value: new File(['x'], 'a.csv'), type: 'text/csv' }), '; filename="a.csv"'],
  [
    "a file's stream",
    () => ({ value: createReadStream('LICENSE'), type: 'text/csv' }),
    '; filename="LICENSE"',
  ],
  ['bytes', () => ({ value: Buffer.from('x'), type: 'text/csv' }), ''],
  ['a File whose name is taken away', () => ({ value: new File(['x'], 'a.csv'), filename: undefined }), ''],
])('a multipart part with a type has the file name of %s', async (_, part, filename) => {
  const server = await serve();
  await http.post(server.url).multipart({ f: part() }).send();
  expect(String(server.requests[0].body)).toContain(`name="f"${filename}\r\n`);
});

describe('the content-length of 0 that a signer sets', () => {
  const signed = http.auth({
    authorize: (request) => request.withHeader('content-length', '0').withHeader('x', 'y'),
  });

  test.each([
    ['GET', false],
    ['DELETE', false],
    ['POST', false],
    ['PROPFIND', false],
    ['GET', true],
  ])('is sent with a %s (HTTP/2: %s), and with no later request', async (method, http2) => {
    const server = await serve(undefined, { tls: loopback, h2: http2 && {} });
    const pool = newPool({ tls: { ca }, http2 });
    await signed.pool(pool).url(server.url).method(method).send();
    await http.pool(pool).get(server.url).send();
    expect(server.requests.map(({ headers }) => headers['content-length'])).toEqual(['0', undefined]);
  });

  test('is refused where a dispatcher would drop it', async () => {
    const [server, agent] = [await serve(), new Agent()];
    onTestFinished(() => agent.close());
    const error = await failure(signed.dispatcher(agent).get(server.url).send());
    expect([error.code, error.message]).toEqual([
      'INVALID_REQUEST',
      expect.stringContaining('content-length'),
    ]);
  });

  test('gives way to a later body', () => {
    const request = http.delete('http://127.0.0.1:1/').build().withHeader('content-length', '0');
    expect(request.with({ body: 'abc' }).headers.get('content-length')).toBe('3');
  });
});

test('toFetch() uses the dispatcher that openapi-fetch puts on a Request', async () => {
  const [server, agent] = [await serve(), new Agent()];
  onTestFinished(() => agent.close());
  const dispatch = vi.spyOn(agent, 'dispatch');
  const { default: createClient } = await import('openapi-fetch');
  await createClient({ baseUrl: server.url, fetch: http.toFetch() }).GET('/', {
    dispatcher: agent,
    parseAs: 'text',
  });
  expect(dispatch).toHaveBeenCalledOnce();
});
