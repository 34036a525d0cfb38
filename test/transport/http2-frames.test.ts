import { expect, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, TERMINALS } from '../support/helpers.js';
import {
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  GOAWAY,
  HEADERS,
  headerBlock,
  RST_STREAM,
  serveFrames,
} from '../support/raw-http2.js';
import { serve } from '../support/servers.js';

const client = (http2 = true) => http.connection({ http2, tls: { ca } });
const head = (status, ...pairs) => frame(HEADERS, END_HEADERS, 1, headerBlock([':status', status], ...pairs));
const NO_ERROR = frame(RST_STREAM, 0, 1, Buffer.alloc(4));

test.each(TERMINALS)('a reset with NO_ERROR spoils a body only before its end, under %s', async (_, read) => {
  const cut = await serveFrames(head('200'), frame(DATA, 0, 1, 'half'), NO_ERROR);
  const error = await failure(read(client().get(cut.url)));
  expect(error.systemCode ?? error.cause.code).toBe('HTTP2_STREAM_RESET');
  for (const end of [
    frame(DATA, END_STREAM, 1),
    frame(HEADERS, END_HEADERS | END_STREAM, 1, headerBlock(['trailer', 'a'])),
  ]) {
    const whole = await serveFrames(head('103'), head('200'), frame(DATA, 0, 1, 'whole'), end, NO_ERROR);
    expect(await read(client().get(whole.url))).toBe('whole');
  }
});

test('repeated lines mean what they do over HTTP/1.1', async () => {
  const types = [
    ['content-type', 'text/plain; charset=latin1'],
    ['content-type', 'text/plain; charset=utf-8'],
  ];
  const typed = await serveFrames(
    head('200', ...types, ['etag', 'a'], ['etag', 'b']),
    frame(DATA, END_STREAM, 1, 'é'),
  );
  const response = await client().get(typed.url).send();
  expect([await response.text(), response.headers.get('etag')]).toEqual(['é', 'a, b']);
  const moved = await serveFrames(
    head('302', ['location', '/a'], ['location', '/b']),
    frame(DATA, END_STREAM, 1),
  );
  expect((await failure(client().get(moved.url).send())).message).toContain('more than one Location');
});

test.for(['127.0.0.1', '::1'])(
  'a request to %s has the host and length that it has over HTTP/1.1',
  async (host, { skip }) => {
    const server = await serve(undefined, { tls: loopback, h2: { allowHTTP1: true }, host }).catch(() =>
      skip('this machine has no IPv6 loopback'),
    );
    for (const recipe of [
      (b) => b,
      (b) => b.method('POST'),
      (b) => b.method('DELETE'),
      (b) => b.text('a'),
      (b) => b.body(new Blob(['ab'])),
    ]) {
      for (const http2 of [false, true]) await recipe(client(http2).url(server.url)).send();
      const [old, modern] = server.requests
        .slice(-2)
        .map(({ headers }) => [headers[':authority'] ?? headers.host, headers['content-length']]);
      expect(modern).toEqual(old);
    }
  },
);

test('a POST that a GOAWAY counts as taken is not sent again, whatever its code', async () => {
  const server = await serveFrames(frame(GOAWAY, 0, 0, Buffer.of(0, 0, 0, 1, 0, 0, 0, 7)));
  const error = await failure(client().post(server.url).text('a').send());
  expect([error.code, server.connections]).toEqual(['NETWORK', 1]);
});
