import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cutAt, failure, http, receiving, toArray } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const ENCODERS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\ufeff${text}`),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
];

test('gives the same values wherever the chunks split, in any encoding and line ending', async () => {
  const values = fc.array(fc.jsonValue({ maxDepth: 1, stringUnit: 'binary' }), { maxLength: 4 });
  const ending = fc.constantFrom('\n', '\r\n', '\r', '\n \n');
  await fc.assert(
    fc.asyncProperty(
      values,
      ending,
      fc.boolean(),
      fc.constantFrom(...ENCODERS),
      fc.array(fc.nat()),
      async (sent, end, isClosed, encode, places) => {
        const lines = sent.map((value) => JSON.stringify(value));
        const chunks = cutAt(encode(lines.join(end) + (isClosed ? end : '')), places);
        expect(await toArray(receiving(chunks).ndjson())).toEqual(lines.map((line) => JSON.parse(line)));
      },
    ),
  );
});

test.each([
  ['1\r\n\r\n{bad\r\n2\r\n', 'DECODE'],
  ['1\n\n"caf\xe9"\n2\n', 'DECODE'],
  ['1\n\n12345678901\n2\n', 'TOO_LARGE'],
])('%j fails at line 3, after the lines before it, wherever the chunks split', async (text, code) => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.nat()), async (places) => {
      const seen = [];
      const values = receiving(cutAt(Buffer.from(text, 'latin1'), places)).ndjson(undefined, {
        maxLineSize: 10,
      });
      expect(await failure(toArray(values, seen))).toMatchObject({
        code,
        message: expect.stringContaining('line 3'),
      });
      expect(seen).toEqual([1]);
    }),
    { numRuns: 30 },
  );
});

test('reads a declared charset', async () => {
  const builder = receiving([Buffer.from('"caf\xe9"', 'latin1')], {
    'content-type': 'application/x-ndjson; charset=latin1',
  });
  expect(await toArray(builder.ndjson())).toEqual(['café']);
});

test('an endless line stops at 16 MiB', async () => {
  const server = await serve((_request, response) => response.write('x'.repeat(17 << 20)));
  expect(await failure(toArray(http.get(server.url).ndjson()))).toMatchObject({
    code: 'TOO_LARGE',
    limit: 16 << 20,
  });
  await server.allClosed();
});

test('gives a value as soon as it comes, and closes when the loop is left', async () => {
  const server = await serve((_request, response) => response.write('1\n'));
  const values = http.get(server.url).ndjson();
  expect((await values.next()).value).toBe(1);
  await values.return();
  await server.allClosed();
});
