import { randomBytes } from 'node:crypto';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { cutAt, failure, http, MODES, newPool, receiving, runScript } from '../support/helpers.js';
import { answer, listen, serve, serveRaw } from '../support/servers.js';

const TEXT = 'héllo wörld '.repeat(2000);
const CODECS = [
  ['gzip', zlib.gzipSync],
  ['X-GZIP', zlib.gzipSync],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['br', zlib.brotliCompressSync],
  ['deflate, identity, br, gzip', (text) => zlib.gzipSync(zlib.brotliCompressSync(zlib.deflateSync(text)))],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
];
const READERS = [
  ['buffered', async (builder) => Buffer.from(await builder.send().bytes())],
  ['streamed', async (builder) => buffer((await builder.stream()).body)],
];

async function answered(headers, body, status = 200) {
  return http.get((await serve(answer(status, headers, body))).url);
}

describe.each(READERS)('%s', (_, read) => {
  test.each(CODECS)(
    '%s is decoded wherever its chunks split, and is DECODE wherever it is cut',
    async (coding, encode) => {
      const bytes = encode(TEXT);
      const headers = { 'content-encoding': coding };
      expect(String(await read(await answered(headers, bytes)))).toBe(TEXT);
      const property = fc.asyncProperty(
        fc.array(fc.nat(), { maxLength: 5 }),
        fc.integer({ min: 1, max: bytes.length - 1 }),
        async (places, end) => {
          expect(String(await read(receiving(cutAt(bytes, [1, ...places]), headers)))).toBe(TEXT);
          expect((await failure(read(receiving([bytes.subarray(0, end)], headers)))).code).toBe('DECODE');
        },
      );
      await fc.assert(property, { numRuns: 15 });
    },
  );

  test.each(CODECS)('%s with other bytes after it is DECODE', async (coding, encode) => {
    const bytes = Buffer.concat([encode(TEXT), Buffer.from('more data')]);
    expect((await failure(read(await answered({ 'content-encoding': coding }, bytes)))).code).toBe('DECODE');
  });

  test.each(CODECS)('%s with blanks after it is whole, wherever its chunks split', async (coding, encode) => {
    for (const blanks of ['\n', '\r\n', ' \n\n', '\0\0\n']) {
      const bytes = Buffer.concat([encode(TEXT), Buffer.from(blanks)]);
      for (const fromEnd of [0, 1, 2, 3, 5, 9]) {
        const chunks = cutAt(bytes, [bytes.length - fromEnd]);
        expect(String(await read(receiving(chunks, { 'content-encoding': coding })))).toBe(TEXT);
      }
      const cut = Buffer.concat([encode(TEXT).subarray(0, -6), Buffer.from(blanks)]);
      expect((await failure(read(receiving([cut], { 'content-encoding': coding })))).code).toBe('DECODE');
    }
  });

  test('decompress(false) leaves content codings, known or not, and DECODE points to it', async () => {
    const builder = await answered({ 'content-encoding': 'gzip, aws-chunked' }, 'as sent');
    expect((await failure(read(builder))).message).toContain('decompress(false)');
    expect(String(await read(builder.decompress(false)))).toBe('as sent');
    const asked = (b) => b.decompress(false).build().headers.get('accept-encoding');
    expect([asked(builder), asked(builder.header('accept-encoding', 'gzip'))]).toEqual(['identity', 'gzip']);
  });

  test.each(CODECS.filter(([coding]) => /^(gzip|zstd)$/.test(coding)))(
    '%s may have several frames',
    async (coding, encode) => {
      const parts = [Buffer.alloc(300_000), randomBytes(200_000), Buffer.from('end')];
      const builder = await answered(
        { 'content-encoding': coding },
        Buffer.concat(parts.map((part) => encode(part))),
      );
      expect((await read(builder)).equals(Buffer.concat(parts))).toBe(true);
    },
  );

  test('a large stacked body arrives whole', async () => {
    const bytes = Buffer.from(randomBytes(3 << 20).toString('hex'));
    const coded = zlib.gzipSync(zlib.deflateSync(bytes, { level: 1 }), { level: 1 });
    expect((await read(await answered({ 'content-encoding': 'deflate, gzip' }, coded))).equals(bytes)).toBe(
      true,
    );
  });

  test('a transfer coding is undone before the content coding', async () => {
    const headers = { 'transfer-encoding': 'gzip, chunked', 'content-encoding': 'br' };
    expect(String(await read(await answered(headers, zlib.gzipSync(zlib.brotliCompressSync('both')))))).toBe(
      'both',
    );
  });

  test.each([
    ['GET', 200],
    ['GET', 204],
    ['GET', 304],
    ['HEAD', 200],
  ])('a coding with no bytes is an empty body: %s %i', async (method, status) => {
    const length = status === 304 || method === 'HEAD' ? 999 : 0;
    const builder = await answered({ 'content-encoding': 'gzip', 'content-length': length }, '', status);
    expect(await read(builder.method(method).maxResponseSize(10))).toHaveLength(0);
  });

  test('an unknown coding is DECODE, and a sixth one TOO_LARGE', async () => {
    expect(await failure(read(await answered({ 'content-encoding': 'lzma' }, 'data')))).toMatchObject({
      code: 'DECODE',
      format: 'lzma',
    });
    const six = { 'content-encoding': Array(6).fill('gzip').join() };
    expect(await failure(read(await answered(six, 'data')))).toMatchObject({ code: 'TOO_LARGE', limit: 5 });
  });

  test.each([
    'content-length: 10\r\n\r\nhalf',
    'transfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n',
    'connection: close\r\ncontent-length: 10\r\n\r\nhalf',
    'connection: close\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n',
  ])('half a body is NETWORK: %j', async (rest) => {
    const server = await serveRaw(`HTTP/1.1 200 OK\r\n${rest}`);
    for (const [, client] of MODES)
      expect((await failure(read(client().get(server.url)))).code).toBe('NETWORK');
  });

  test.each([[103], [100], [102, 100, 103]])('interim answers are passed over: %i', async (...statuses) => {
    const interim = statuses.map((status) => `HTTP/1.1 ${status} Wait\r\nlink: </a>\r\n\r\n`).join('');
    const server = await serveRaw(
      `${interim}HTTP/1.1 200 OK\r\ncontent-length: 16\r\n\r\nHTTP/1.1 100\r\n\r\n`,
    );
    expect(String(await read(http.get(server.url)))).toBe('HTTP/1.1 100\r\n\r\n');
  });

  test('the limit counts decoded bytes, exactly', async () => {
    for (const builder of [
      await answered({}, 'a'.repeat(100)),
      await answered({ 'content-length': 100 }, 'a'.repeat(100)),
      await answered({ 'content-encoding': 'gzip' }, zlib.gzipSync('a'.repeat(100))),
    ]) {
      expect(await read(builder.maxResponseSize(100))).toHaveLength(100);
      expect(await failure(read(builder.maxResponseSize(99)))).toMatchObject({
        code: 'TOO_LARGE',
        limit: 99,
      });
    }
  });
});

test('1 GiB of gzipped zeros stops at 128 MiB, although the response never ends', async () => {
  const bomb = Buffer.concat(Array(128).fill(zlib.gzipSync(Buffer.alloc(8 << 20))));
  const server = await serve((_request, response) =>
    response.setHeader('content-encoding', 'gzip').write(bomb),
  );
  expect(await failure(http.get(server.url).send())).toMatchObject({ code: 'TOO_LARGE', limit: 128 << 20 });
  await server.allClosed();
});

describe('json()', () => {
  test.each([
    [204, ''],
    [200, ''],
    [202, ' \r\n'],
  ])('of a %i with %j is undefined', async (status, body) => {
    expect(await (await answered({}, body, status)).send().json()).toBeUndefined();
  });

  const utf16 = Buffer.from('\ufeff{"a":"é"}', 'utf16le');
  test.each([Buffer.from('\ufeff{"a":"é"}'), utf16, Buffer.from(utf16).swap16()])(
    'obeys a byte-order mark over the charset',
    async (body) => {
      expect(
        await (await answered({ 'content-type': 'application/json; charset=latin1' }, body)).send().json(),
      ).toEqual({ a: 'é' });
    },
  );

  test('of a page says what came', async () => {
    const error = await failure(
      (await answered({ 'content-type': 'text/html' }, '<!doctype html>\n<h1>Log in')).send().json(),
    );
    expect(error).toMatchObject({ code: 'DECODE', format: 'JSON' });
    expect(error.message).toContain(
      'the content type is text/html, and it starts "<!doctype html>\\n<h1>Log in"',
    );
  });

  test('refuses bytes that are not UTF-8, where text() replaces them', async () => {
    const response = await (await answered({}, Buffer.from('"caf\xe9"', 'latin1'))).send();
    expect((await failure(response.json())).message).toContain('not valid UTF-8');
    expect(await response.text()).toBe('"caf\ufffd"');
    expect(await (await answered({}, '"\ufffd"')).send().json()).toBe('\ufffd');
  });
});

test.each([
  ['iso-8859-1', '636166e9', 'café'],
  ['"Windows-1252"', '80939f', '€“Ÿ'],
  ['us-ascii', '80', '€'],
  ['utf-16', 'e900', 'é'],
  ['shift_jis', '93fa967b', '日本'],
  ['gb2312', 'a2e3d6d0', '€中'],
  ['euc-kr', '8141b0a1', '갂가'],
  ['big5', '8740a4a4', '䏰中'],
  ['koi8-u', 'aec1', 'ўа'],
  ['iso-8859-16', 'aa', 'Ș'],
  ['x-user-defined', '4180', 'A\uf780'],
  ['utf8mb4', 'c3a9', 'é'],
])('charset=%s reads %s as %s', async (charset, hex, text) => {
  const builder = await answered(
    { 'content-type': `text/plain; a="; charset=utf-8"; Charset=${charset}` },
    Buffer.from(hex, 'hex'),
  );
  expect(await builder.send().text()).toBe(text);
});

test('an unknown charset is DECODE unless the bytes are UTF-8', async () => {
  const builder = await answered({ 'content-type': 'text/plain; charset=cp850' }, Buffer.of(0x82));
  expect((await failure(builder.send().text())).message).toContain('"cp850" is unknown');
});

test('a body can be read again, whatever was done to the last result', async () => {
  const response = await (await answered({}, '[1]')).send();
  (await response.bytes()).fill(0);
  (await response.json()).pop();
  expect([await response.json(), await response.text(), (await response.bytes()).buffer.byteLength]).toEqual([
    [1],
    '[1]',
    3,
  ]);
});

test.each([
  [['text/plain; charset=latin1', 'text/plain; charset=utf-8'], 'é'],
  [['text/plain; charset=latin1', 'text/plain'], 'Ã©'],
  [['text/plain; charset=latin1', 'text/html'], 'é'],
  [['text/plain; charset=latin1', '*/*', 'nonsense'], 'Ã©'],
  ['text/plain; a="b, c/d; charset=utf-8"; charset="lat\\in1"; charset=utf-8', 'Ã©'],
  ['text/plain; charset =latin1', 'é'],
  ['plain; charset=latin1', 'é'],
])('the content type %j is read as Fetch reads it', async (type, text) => {
  expect(await (await answered({ 'content-type': type }, 'é')).send().text()).toBe(text);
});

test('the last of two content types counts for events and problems too', async () => {
  const events = await answered({ 'content-type': ['text/plain', 'Text/Event-Stream'] }, 'data: a\n\n');
  expect((await events.events().next()).value.data).toBe('a');
  const problem = await answered(
    { 'content-type': ['text/html', 'application/problem+json'] },
    '{"title":"t"}',
    400,
  );
  expect((await failure(problem.send())).problem.title).toBe('t');
});

test('16 MiB in a single-byte charset fits a heap of 256 MB', async () => {
  const server = await serve(
    answer(200, { 'content-type': 'text/plain; charset=windows-874' }, Buffer.alloc(16 << 20, 0xa1)),
  );
  const { stdout } = await runScript(
    `import { RequestBuilder } from 'reqwright';
     const text = await new RequestBuilder().get('${server.url}').send().text();
     console.log(text.length, text.at(-1));`,
    { flags: ['--max-old-space-size=256'] },
  );
  expect(stdout).toBe(`${16 << 20} ก\n`);
});

test('interim answers are passed over wherever they are split, also on a kept connection', async () => {
  const bytes = Buffer.from(
    'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 199\r\na: b\r\n\r\nHTTP/1.1 100\r\n\r\nHTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok',
  );
  let place = 0;
  const answerInTwo = (socket) =>
    socket.on('data', () =>
      socket.write(bytes.subarray(0, place), () => setTimeout(() => socket.write(bytes.subarray(place)), 2)),
    );
  const server = await listen(net.createServer({ noDelay: true }, answerInTwo));
  const builder = http.pool(newPool()).get(server.url);
  for (place = 1; place < bytes.length; place++) expect(await builder.send().text()).toBe('ok');
  expect(server.connections).toBe(1);
});

test.each([
  'HTTP/1.0 100 Continue\r\n\r\n',
  'HTTP/1.1 100 Continue\r\nconnection: close\r\n\r\n',
  'HTTP/1.1 103 Early Hints\r\nconnection: close\r\n\r\n',
])('the interim answer %j is passed over, and its connection is not kept', async (interim) => {
  const reply = (socket) =>
    socket.on('data', () => socket.write(`${interim}HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok`));
  const server = await listen(net.createServer(reply));
  const builder = http.pool(newPool()).post(server.url).text('a');
  expect([await builder.send().text(), await builder.send().text()]).toEqual(['ok', 'ok']);
  expect(server.connections).toBe(2);
});

test.each(READERS)('%s, the one byte of an empty brotli body is whole', async (_, read) => {
  expect(await read(await answered({ 'content-encoding': 'br' }, zlib.brotliCompressSync('')))).toHaveLength(
    0,
  );
});

test.each([10, 16, 17, 22, 24])(
  'with a window of %i bits, brotli runs on the event loop only for a body that says it is small',
  async (bits) => {
    const inPlace = vi.spyOn(zlib, 'brotliDecompressSync');
    onTestFinished(() => inPlace.mockRestore());
    const params = { [zlib.constants.BROTLI_PARAM_LGWIN]: bits, [zlib.constants.BROTLI_PARAM_QUALITY]: 4 };
    for (const [size, calls] of [
      [1000, 1],
      [300_000, 0],
      [20_000_000, 0],
    ]) {
      inPlace.mockClear();
      const bytes = zlib.brotliCompressSync(Buffer.alloc(size, 'a'), { params });
      const body = await receiving([bytes], { 'content-encoding': 'br' }).send().bytes();
      expect([body.length, inPlace.mock.calls.length]).toEqual([size, calls]);
    }
  },
);

test('a 101 that nobody asked for is refused alike with and without its headers', async () => {
  const errorFor = async (headers) =>
    failure(http.get((await serveRaw(`HTTP/1.1 101 Switching Protocols\r\n${headers}\r\n`)).url).send());
  const [bare, whole] = [await errorFor(''), await errorFor('connection: upgrade\r\nupgrade: x\r\n')];
  expect([bare.systemCode, bare.cause.message]).toEqual([whole.systemCode, 'bad upgrade']);
});
