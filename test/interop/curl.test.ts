import { writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { execute, http, problemsOf, scratchFolder } from '../support/helpers.js';
import { onWire, serve } from '../support/servers.js';

async function expectSameByCurl(server, builder) {
  await builder.send();
  const before = server.requests.length;
  await execute('sh', ['-c', builder.build().toCurl({ revealSecrets: true })], { cwd: scratchFolder() });
  expect(server.requests).toHaveLength(before + 1);
  expect(onWire(server.requests.at(-1))).toEqual(onWire(server.requests.at(-2)));
}

describe('toCurl()', () => {
  test('sends the same request through a shell, whatever characters it holds', async () => {
    const server = await serve();
    const text = fc.string({
      unit: fc.constantFrom(...'\'"`$\\!#%&;|<>(){}[]*?~@- \t\n\r\0aé😀', '$(echo x)'),
      maxLength: 10,
    });
    await fc.assert(
      fc.asyncProperty(text, text, async (first, body) => {
        const header = first.replace(/[\0\r\n]|😀/gu, '');
        const builder = http
          .post(`${server.url}/[a-b]/'$x?f={"a",1}`)
          .query({ first })
          .header('x-value', header)
          .text(body);
        expect(problemsOf(builder)).toEqual([]);
        await expectSameByCurl(server, builder);
      }),
      { numRuns: 60 },
    );
  });

  test('sends the same request for each method and kind of body', async () => {
    const server = await serve();
    const path = `${scratchFolder()}/it's a $file`;
    writeFileSync(path, 'a\r\n\0b');
    const api = http.url(server.url).basicAuth('u', 'p');
    for (const builder of [
      api
        .host('a.test')
        .headers({ accept: undefined, 'user-agent': undefined, 'accept-encoding': undefined }),
      api.method('HEAD'),
      api.method('POST'),
      api.method('DELETE').json({ a: "'" }),
      api.form({ password: '@file' }),
      api.body(Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))),
      api.compress('gzip').text('squeezed'),
      api.transferEncoding('chunked').text('@chunked'),
      api.method('PUT').file(path),
    ]) {
      await expectSameByCurl(server, builder);
    }
  });

  test('masks secrets unless asked', () => {
    const builder = http
      .post('http://127.0.0.1/?token=hunter2')
      .bearerAuth('hunter2')
      .form({ client_secret: 'hunter2' });
    const request = builder.connection({ proxy: 'http://u:hunter2@127.0.0.1:1' }).build();
    expect(request.toCurl()).not.toContain('hunter2');
    expect(request.toCurl({ revealSecrets: true }).match(/hunter2/g)).toHaveLength(4);
  });

  test.each([
    [(b) => b.body(Readable.from(['a'])), 'the body is not shown: it is streamed'],
    [(b) => b.body(Buffer.alloc(1 << 20)), 'the body is not shown: it has 1048576 bytes'],
    [(b) => b.text('a').transferEncoding('gzip'), 'the body is not shown: it has a transfer coding'],
    [(b) => b.bearerAuth(() => 'a'), 'what auth, cookies and middleware add when sending is not shown'],
  ])('says what it cannot show', (recipe, note) => {
    expect(recipe(http.post('http://127.0.0.1')).build().toCurl().split(' # ')[1]).toBe(note);
  });
});
