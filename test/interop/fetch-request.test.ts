import { Readable } from 'node:stream';
import zlib from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { http, MODES } from '../support/helpers.js';
import { onWire, serve } from '../support/servers.js';

describe('toFetchRequest()', () => {
  test.each([
    (b) => b.json({ a: 1 }),
    (b) => b.body(new Blob(['a'])),
    (b) => b.body(() => Readable.from(['a'])),
  ])('sends the same request through fetch', async (recipe) => {
    const server = await serve();
    const builder = recipe(http.put(server.url).query({ a: 'b c' }).bearerAuth('token'));
    // The fetch of Node 22 cannot undo zstd, and so is not made to offer it.
    await builder
      .header('accept-encoding', builder.build().toFetchRequest().headers.get('accept-encoding'))
      .send();
    await (await fetch(builder.build().toFetchRequest())).text();
    expect(onWire(server.requests[1])).toMatchObject(onWire(server.requests[0]));
  });

  test('carries the signal and the redirect mode, and refuses what fetch would drop', () => {
    const builder = http.get('http://127.0.0.1');
    const request = builder.signal(AbortSignal.abort()).redirects('manual').build().toFetchRequest();
    expect([request.signal.aborted, request.redirect]).toEqual([true, 'manual']);
    expect(() => builder.host('a.test').build().toFetchRequest()).toThrow('Host header');
  });
});

test.each([
  { allowAddress: () => true },
  { socketPath: '/socket' },
  { proxy: 'http://127.0.0.1:1' },
  { tls: {} },
])('refuses to drop the connection option %j', (options) => {
  for (const [, client] of MODES)
    expect(() => client(options).get('http://127.0.0.1').build().toFetchRequest()).toThrow(
      Object.keys(options)[0],
    );
});

test('carries an empty multipart field, and offers only the codings that fetch can undo', async () => {
  const server = await serve(({ headers, body }, response) => {
    const usesZstd = headers['accept-encoding'].includes('zstd');
    response
      .setHeader('content-encoding', usesZstd ? 'zstd' : 'gzip')
      .end(zlib[usesZstd ? 'zstdCompressSync' : 'gzipSync'](body));
  });
  const request = http
    .post(server.url)
    .multipart({ empty: '', file: new Blob(['inside']) })
    .build();
  expect(await (await fetch(request.toFetchRequest())).text()).toMatch(/name="empty"\r\n\r\n\r\n.*inside/s);
});
