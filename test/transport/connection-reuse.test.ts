// The server has a process of its own, so that its answer can arrive before Node has reported the write as done.
import { writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { ca } from '../support/certificates.js';
import { failure, http, newPool, scratchFolder, toArray } from '../support/helpers.js';
import { startPromptServer } from '../support/start-prompt-server.js';

const urls = await startPromptServer();

let probes = 0;
const connectionsSoFar = async () => (await http.get(`${urls.http}/connections`).send().json()) - probes++;

const CALLERS = 8;
const KIB = 1024;

/** Each gives the number of bytes that the server got. */
const sent = (builder) => builder.send().json();
const ofSize = (size, recipe) => [
  size,
  (api, folder) => sent(recipe(api.post('/'), Buffer.alloc(size), folder)),
];
const CALLS = {
  GET: [0, sent],
  DELETE: [0, (api) => sent(api.delete('/'))],
  OPTIONS: [0, (api) => sent(api.options('/'))],
  'PUT of JSON': [2, (api) => sent(api.put('/').json({}))],
  'PATCH of a form': [3, (api) => sent(api.patch('/').form({ a: 1 }))],
  'bytes in one write': ofSize(100 * KIB, (post, bytes) => post.body(bytes)),
  'bytes in pieces': ofSize(1100 * KIB, (post, bytes) => post.body(bytes)),
  'bytes with progress': ofSize(128 * KIB, (post, bytes) => post.body(bytes).onUploadProgress(() => {})),
  'a blob': ofSize(64 * KIB, (post, bytes) => post.body(new Blob([bytes]))),
  'a file': ofSize(128 * KIB, (post, _, folder) => post.file(`${folder}/upload`)),
  'a stream': ofSize(64 * KIB, (post, bytes) => post.body(Readable.from([bytes]))),
  'a stream with a length': ofSize(64 * KIB, (post, bytes) =>
    post.body(Readable.from([bytes])).header('content-length', bytes.length),
  ),
  multipart: [
    true,
    async (api) => (await sent(api.multipart({ a: new Blob([Buffer.alloc(64 * KIB)]) }))) > 64 * KIB,
  ],
  compressed: [true, async (api) => (await sent(api.body(Buffer.alloc(64 * KIB)).compress('gzip'))) > 0],
  'a redirect': [1, (api) => sent(api.post('/moved').text('a'))],
  'a 304 that states a length': [304, async (api) => (await api.get('/same').send()).status],
  'an error status': [404, async (api) => (await api.get('/missing').trySend()).error.status],
  'stream()': ['0', async (api) => text((await api.stream()).body)],
  'download()': [1, async (api, folder) => (await api.download(`${folder}/download`)).size],
  'events()': ['0', async (api) => (await toArray(api.get('/events').events()))[0].data],
  'ndjson()': [0, async (api) => (await toArray(api.ndjson()))[0]],
  'paginate()': [0, async (api) => (await toArray(api.paginate()))[0].json()],
  'toFetch()': [1, async (api) => (await api.toFetch()('/', { method: 'POST', body: 'a' })).json()],
};

describe.each([
  ['plain', urls.http, {}],
  ['TLS', urls.https, { tls: { ca } }],
  ['a tunnel', urls.https, { tls: { ca }, proxy: urls.proxy }],
  ['HTTP/2', urls.http2, { tls: { ca }, http2: true }],
])('%s', (_, url, options) => {
  test.each(Object.keys(CALLS))('N callers use at most N connections: %s', async (name) => {
    const [expected, call] = CALLS[name];
    const folder = scratchFolder();
    writeFileSync(`${folder}/upload`, Buffer.alloc(128 * KIB));
    const api = http.pool(newPool(options)).baseUrl(url);
    const before = await connectionsSoFar();
    const caller = async () => {
      for (let count = 0; count < 12; count++) expect(await call(api, folder)).toBe(expected);
    };
    await Promise.all(Array.from({ length: CALLERS }, caller));
    const opened = (await connectionsSoFar()) - before;
    expect(opened).toBeGreaterThan(0);
    expect(opened).toBeLessThanOrEqual(options.http2 ? 1 : CALLERS);
  });

  test.skipIf(options.http2).each([
    ['bytes', () => Buffer.alloc(64 << 20)],
    ['a blob that is one chunk', () => new Blob([Buffer.alloc(64 << 20)])],
    ['a stream that has not ended', () => new ReadableStream({ start: (stream) => stream.enqueue('a') })],
  ])('an early answer to an unfinished upload costs its connection: %s', async (_, body) => {
    const pool = newPool(options);
    const api = http.pool(pool).baseUrl(url);
    expect((await failure(api.post('/early').body(body()).send())).status).toBe(413);
    expect(pool.stats().connections).toBe(0);
    expect(await sent(api)).toBe(0);
  });
});
