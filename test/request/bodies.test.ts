import { randomBytes } from 'node:crypto';
import { createReadStream, openAsBlob, writeFileSync } from 'node:fs';
import net from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { FormData as UndiciFormData } from 'undici';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, MODES, problemsOf, scratchFolder } from '../support/helpers.js';
import { listen, serve } from '../support/servers.js';

const post = http.post('http://127.0.0.1:1');
const abc = () => new TextEncoder().encode('_abc_');

async function sent(recipe) {
  const server = await serve();
  await recipe(http.post(server.url)).send();
  return server.requests[0];
}

function fileWith(content) {
  const path = `${scratchFolder()}/data.bin`;
  writeFileSync(path, content);
  return path;
}

const formOf = ({ body, headers }) => new Response(body, { headers }).formData();

test.each([
  ['json', (b) => b.json({ a: 'é', n: null }), '{"a":"é","n":null}', 'application/json', true],
  [
    'json with a chosen type',
    (b) => b.json(0).contentType('application/x+json'),
    '0',
    'application/x+json',
    true,
  ],
  ['text', (b) => b.text('é'), 'é', 'text/plain; charset=utf-8', true],
  [
    'form',
    (b) => b.form({ a: 'b c+', d: [1, 2] }),
    'a=b+c%2B&d=1&d=2',
    'application/x-www-form-urlencoded',
    true,
  ],
  ['no body', (b) => b, '', undefined, true],
  ['a typed-array view', (b) => b.body(abc().subarray(1, 4)), 'abc', undefined, true],
  ['a DataView', (b) => b.body(new DataView(abc().buffer, 1, 3)), 'abc', undefined, true],
  ['an ArrayBuffer', (b) => b.body(abc().buffer), '_abc_', undefined, true],
  ['a Blob', (b) => b.body(new Blob(['abc'], { type: 'a/b' })), 'abc', 'a/b', true],
  ['a file', (b) => b.file(fileWith('abc')), 'abc', 'application/octet-stream', true],
  ['an empty file', (b) => b.file(fileWith('')), '', 'application/octet-stream', true],
  ['a Node stream', (b) => b.body(Readable.from(['a', Buffer.from('bc')])), 'abc', undefined, false],
  [
    'a stream with a length',
    (b) => b.body(Readable.from(['a', 'bc'])).header('content-length', 3),
    'abc',
    undefined,
    true,
  ],
  [
    'a stream that splits a character',
    (b) => b.body(Readable.from(['\ud83d', '\ude00'])),
    '😀',
    undefined,
    false,
  ],
  ['a web stream', (b) => b.body(new Blob(['abc']).stream()), 'abc', undefined, false],
  [
    'a generator function',
    (b) =>
      b.body(async function* () {
        yield* ['a', '', 'bc'];
      }),
    'abc',
    undefined,
    false,
  ],
  ['an async factory', (b) => b.body(async () => Readable.from(['abc'])), 'abc', undefined, false],
])('sends %s', async (_, recipe, text, type, hasLength) => {
  const { body, headers } = await sent(recipe);
  expect([body.toString(), headers['content-type']]).toEqual([text, type]);
  expect(headers['content-length']).toBe(hasLength ? String(Buffer.byteLength(text)) : undefined);
});

describe('multipart()', () => {
  test.each([FormData, UndiciFormData])(
    'takes a FormData, and streams its files with a length',
    async (Form) => {
      const bytes = randomBytes(300_000);
      const form = new Form();
      form.append('note', 'a\nb');
      form.append('file', await openAsBlob(fileWith(bytes), { type: 'image/png' }), 'é.png');
      const request = await sent((b) => b.multipart(form));
      const received = await formOf(request);
      expect(request.headers['content-length']).toBe(String(request.body.length));
      expect(received.get('note')).toBe('a\nb');
      expect(received.get('file')).toMatchObject({ name: 'é.png', type: 'image/png' });
      expect(bytes.equals(Buffer.from(await received.get('file').arrayBuffer()))).toBe(true);
    },
  );

  test('takes a record with arrays, bytes and streams', async () => {
    const values = { tag: [1, true], none: undefined, raw: abc(), log: createReadStream(fileWith('lines')) };
    const received = await formOf(await sent((b) => b.multipart(values)));
    expect([...received.keys()]).toEqual(['tag', 'tag', 'raw', 'log']);
    expect([received.get('log').name, await received.get('log').text()]).toEqual(['data.bin', 'lines']);
  });

  test('escapes names as browsers do', async () => {
    const { body } = await sent((b) => b.multipart({ 'a"\nb': new File([''], 'c"\r\n.txt') }));
    expect(body.toString()).toContain('name="a%22%0D%0Ab"; filename="c%22%0D%0A.txt"\r\n');
  });

  test.each(['multipart/form-data', 'multipart/form-data; boundary="wrong"', 'application/json'])(
    'keeps its boundary under the type %s',
    async (type) => {
      expect((await formOf(await sent((b) => b.contentType(type).multipart({ a: 1 })))).get('a')).toBe('1');
    },
  );
});

describe.each([
  ['gzip', zlib.gunzipSync],
  ['deflate', zlib.inflateSync],
  ['br', zlib.brotliDecompressSync],
  ['zstd', zlib.zstdDecompressSync],
])('compress(%j)', (coding, decode) => {
  test.runIf(decode)('sends a length for a body in memory, of any size, and streams a stream', async () => {
    for (const [text, isStream] of [
      ['small', false],
      ['large'.repeat(50_000), false],
      ['streamed', true],
    ]) {
      const { body, headers } = await sent((b) =>
        b.compress(coding).body(isStream ? Readable.from([text]) : text),
      );
      expect([headers['content-encoding'], decode(body).toString()]).toEqual([coding, text]);
      expect(headers['content-length']).toBe(isStream ? undefined : String(body.length));
    }
  });

  test.skipIf(decode)('is refused by a Node without it', () => {
    expect(problemsOf(post.compress(coding))).toEqual([expect.stringContaining('on this Node')]);
  });
});

const cycle = {};
cycle.self = cycle;

test.each([
  ['a cycle', (b) => b.json(cycle), 'circular'],
  ['a BigInt', (b) => b.json({ id: 1n }), 'BigInt'],
  ['undefined', (b) => b.json(undefined), 'it is undefined'],
  ['NaN', (b) => b.json([{ a: Number.NaN }]), 'it has NaN'],
  ['a Map', (b) => b.json({ a: new Map([[1, 2]]) }), 'it has a Map'],
  ['a missing await', (b) => b.json(Promise.resolve(1)), 'it has a Promise'],
  ['a plain object as body()', (b) => b.body({ a: 1 }), 'use json()'],
  ['an object in multipart', (b) => b.multipart({ a: { b: 1 } }), 'multipart value "a"'],
  ['a missing file', (b) => b.file('missing.bin'), 'ENOENT'],
  ['a folder', (b) => b.file('.'), 'not a regular file'],
  ['a body on HEAD', (b) => b.method('HEAD').text(''), 'HEAD request cannot have a body'],
])('refuses %s', (_, recipe, problem) => {
  expect(problemsOf(recipe(post))).toEqual([expect.stringContaining(problem)]);
});

test('a stream is sent once, even by two calls at the same time', async () => {
  const server = await serve();
  const builder = http.post(server.url).body(Readable.from(['abc']));
  const [first, second] = await Promise.all([builder.trySend(), builder.trySend()]);
  expect([first.ok, second.error.problems]).toEqual([true, [expect.stringContaining('already been used')]]);
  expect(server.requests.map(({ body }) => String(body))).toEqual(['abc']);
});

test.each([
  [['ab'], 'ended after 2'],
  [['abc', 'd'], 'is longer'],
  [[{}], 'gave an Object'],
])('a stream of %j under a length of 3 never arrives as a whole body', async (chunks, problem) => {
  const server = await serve();
  const error = await failure(
    http.post(server.url).header('content-length', 3).body(Readable.from(chunks)).send(),
  );
  expect(error.problems).toEqual([expect.stringContaining(problem)]);
  await server.allClosed();
  expect(server.requests).toEqual([]);
});

test("a source's error is the rejection, and is never uncaught", async () => {
  const server = await serve();
  const missing = () => createReadStream('missing.bin');
  const builder = http.put(server.url).retry(2);
  for (const recipe of [
    (b) => b.body(missing()),
    (b) => b.body(missing),
    (b) => b.compress('gzip').body(missing()),
    (b) => b.multipart({ a: missing() }),
  ]) {
    expect((await failure(recipe(builder).send())).code).toBe('ENOENT');
  }
  expect((await failure(builder.body(missing()).signal(AbortSignal.abort()).send())).code).toBe('ABORTED');
  expect((await failure(builder.body(missing()).timeout(0).send())).code).toBe('INVALID_REQUEST');
  await sleep(20);
  expect(server.requests).toEqual([]);
});

describe.each(MODES)('a server that answers before the upload ends (%s)', (_, client) => {
  test('is heard, and the source is closed', async () => {
    const server = await serve((_request, response) => response.writeHead(413).end('too big'), {
      early: true,
    });
    const source = new PassThrough();
    source.write('start');
    const cancel = vi.fn();
    for (const body of [
      source,
      new ReadableStream({ start: (controller) => controller.enqueue('start'), cancel }),
    ]) {
      expect(await (await failure(client().post(server.url).body(body).send())).response.text()).toBe(
        'too big',
      );
    }
    expect([source.destroyed, cancel.mock.calls.length]).toEqual([true, 1]);
    await server.allClosed();
  });

  test('is heard even if it hangs up at once', async () => {
    const reply = 'HTTP/1.1 413 Too Large\r\nconnection: close\r\ncontent-length: 0\r\n\r\n';
    const server = await listen(
      net.createServer((socket) => socket.once('data', () => socket.write(reply, () => socket.destroy()))),
    );
    const chunk = Buffer.alloc(65_536);
    const builder = client().post(server.url);
    for (let round = 0; round < 10; round++) {
      for (const body of [
        Buffer.alloc(900_000),
        Buffer.alloc(16 << 20),
        Readable.from(Array(500).fill(chunk)),
      ]) {
        expect((await failure(builder.body(body).send())).status).toBe(413);
      }
    }
  });
});

test('a service that relays its request can still answer when the upstream fails', async () => {
  const upstream = await serve((request) => request.socket.destroy(), { early: true });
  const relay = async (request, response) => {
    const { error } = await http.post(upstream.url).body(request).trySend();
    response.writeHead(502).end(error.code);
  };
  const service = await serve(relay, { early: true });
  const source = new PassThrough();
  source.write('start');
  expect(await http.post(service.url).body(source).acceptStatus(502).send().text()).toBe('NETWORK');
});
