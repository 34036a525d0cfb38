import { createReadStream } from 'node:fs';
import FormDataPackage from 'form-data';
import { describe, expect, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { execute, failure, http, newPool, problemsOf } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

const A = 'http://127.0.0.1:1';
const formOf = ({ body, headers }) => new Response(body, { headers }).formData();

describe('an object of the form-data package', () => {
  function formWith(file) {
    const form = new FormDataPackage();
    form.append('title', 'Weekly');
    form.append('file', file, 'a.txt');
    return form;
  }

  test.each(['body', 'multipart'])(
    'is sent by %s() with its boundary, and again if it is in memory',
    async (step) => {
      const server = await serve(inTurn(answer(307, { location: '/b' }), answer(200)));
      const form = formWith(Buffer.from('inside'));
      await http.post(server.url).contentType('application/json')[step](form).send();
      const sent = await formOf(server.requests[1]);
      expect([sent.get('title'), await sent.get('file').text()]).toEqual(['Weekly', 'inside']);
      expect(server.requests[1].headers['content-type']).toBe(form.getHeaders()['content-type']);
    },
  );

  test('goes out once if it holds a stream', async () => {
    const server = await serve();
    const form = formWith(createReadStream('LICENSE'));
    const post = http.post(server.url);
    await post.body(form).send();
    expect(await (await formOf(server.requests[0])).get('file').text()).toMatch(/^MIT.*SOFTWARE\.\n$/s);
    expect(problemsOf(post.body(form))).toEqual([expect.stringContaining('already been used')]);
    expect((await failure(post.body(formWith(createReadStream('missing'))).send())).code).toBe('ENOENT');
  });
});

test('a multipart part can have a type without a file name', async () => {
  const request = http.post(A).multipart({
    meta: { value: '{"a":1}', type: 'application/json' },
    raw: { value: new Blob(['b']), type: 'a/b' },
    named: [{ value: 'c', filename: 'c".txt' }],
  });
  expect(
    String(Buffer.from(await request.build().bytes()))
      .split(/--reqwright-\w+\r\nContent-Disposition: form-data; |\r\n--.*--\r\n/)
      .filter(Boolean),
  ).toEqual([
    'name="meta"\r\nContent-Type: application/json\r\n\r\n{"a":1}\r\n',
    'name="raw"\r\nContent-Type: a/b\r\n\r\nb\r\n',
    'name="named"; filename="c%22.txt"\r\n\r\nc',
  ]);
  expect(problemsOf(http.post(A).multipart({ a: { value: 'a', type: 'a/b\r\nx: y' } }))).toEqual([
    expect.stringContaining('"type"'),
  ]);
});

test('jsonSerializer() serves the json() steps after it', async () => {
  const withBigints = http.post(A).jsonSerializer((value) => `{"id":${value.id}}`);
  expect(
    String(
      Buffer.from(
        await withBigints
          .json({ id: 2n ** 64n })
          .build()
          .bytes(),
      ),
    ),
  ).toBe('{"id":18446744073709551616}');
  expect(problemsOf(withBigints.jsonSerializer(() => ({})).json(1))).toEqual([
    expect.stringContaining('the serializer gave an Object'),
  ]);
  expect(problemsOf(http.post(A).json(1n).jsonSerializer(String))).toHaveLength(1);
});

describe("method('GET', { allowBody: true })", () => {
  test.each([false, true])(
    'sends the body, on a kept connection and through middleware (http2: %s)',
    async (http2) => {
      const server = await serve((request, response) => response.end(`${request.method} ${request.body}`), {
        tls: loopback,
        h2: { allowHTTP1: true },
      });
      const search = http
        .pool(newPool({ tls: { ca }, http2 }))
        .url(server.url)
        .method('GET', { allowBody: true });
      expect(
        await search
          .json(1)
          .use((request, next) => next(request.withHeader('a', 'b')))
          .send()
          .text(),
      ).toBe('GET 1');
      expect(
        await search
          .body(() => 'streamed')
          .send()
          .text(),
      ).toBe('GET streamed');
      expect(server.connections).toBe(1);
    },
  );

  test('holds for curl, and only until the method is set again', async () => {
    const server = await serve();
    const search = http.url(server.url).method('GET', { allowBody: true }).text('query');
    await execute('sh', ['-c', search.build().toCurl()]);
    expect([server.requests[0].method, String(server.requests[0].body)]).toEqual(['GET', 'query']);
    expect(problemsOf(search.get(server.url))).toEqual([expect.stringContaining('allowBody')]);
  });
});
