// Resumable uploads to @tus/server, with each request's body a part of one file.
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { basename, join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { failure, http } from '../../support/helpers.js';
import { listen } from '../../support/servers.js';
import { serverFolder, startModule } from './programs.js';

const PART = 1 << 20;
const SIZE = 3 * PART + 12_345;
const uploads = serverFolder();
const source = join(serverFolder(), 'video.bin');
let tus;
let url;

beforeAll(async () => {
  writeFileSync(source, randomBytes(SIZE));
  url = await startModule('tus-server.mjs', { FOLDER: uploads });
  tus = http.baseUrl(url).header('tus-resumable', '1.0.0');
});

const hashOf = (path) => createHash('sha256').update(readFileSync(path)).digest('hex');
const offsetIn = (response) => Number(response.headers.get('upload-offset'));
const part = (location, start, end = undefined) =>
  tus
    .patch(location)
    .headers({ 'upload-offset': start, 'content-type': 'application/offset+octet-stream' })
    .file(source, { start, end });

async function create() {
  const response = await tus.post('/files').header('upload-length', SIZE).send();
  const location = response.headers.get('location');
  return { location, stored: join(uploads, basename(location)) };
}

/** Passes the first `limit` bytes of a connection on to the server, and drops the rest. */
function serveLossyPath(limit) {
  return listen(
    net.createServer((socket) => {
      const server = net.connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
      let left = limit;
      socket.on('close', () => server.destroy());
      socket.on('data', (chunk) => {
        server.write(chunk.subarray(0, left));
        left = Math.max(left - chunk.length, 0);
      });
    }),
  );
}

test('a file is uploaded in parts, of which the last ends past the file', async () => {
  const { location, stored } = await create();
  const offsets = [];
  for (let start = 0; start < SIZE; start += PART)
    offsets.push(offsetIn(await part(location, start, start + PART).send()));
  expect(offsets).toEqual([PART, 2 * PART, 3 * PART, SIZE]);
  expect(hashOf(stored)).toBe(hashOf(source));
});

test('an upload whose connection breaks is resumed at the offset that the server has', async () => {
  const { location, stored } = await create();
  const path = await serveLossyPath(PART);
  const broken = failure(part(location, 0).baseUrl(path.url).send());
  await vi.waitFor(() => expect(statSync(stored).size).toBeGreaterThan(PART - 1000), { timeout: 5000 });
  for (const socket of path.sockets) socket.destroy();
  expect((await broken).code).toBe('NETWORK');

  const offset = offsetIn(await tus.head(location).send());
  expect(offset).toBeLessThan(PART);
  let progress;
  const rest = part(location, offset).onUploadProgress((report) => (progress = report));
  expect(offsetIn(await rest.send())).toBe(SIZE);
  expect(progress).toEqual({ bytes: SIZE - offset, total: SIZE - offset });
  expect(hashOf(stored)).toBe(hashOf(source));
});

test("a part at the wrong offset is refused in the server's words", async () => {
  const { location } = await create();
  expect(await failure(part(location, 10, 1000).send())).toMatchObject({
    status: 409,
    reason: 'Upload-Offset conflict',
  });
});
