import { copyFileSync, mkdirSync, readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { openRecording } from 'reqwright/recording';
import { expect, test, vi } from 'vitest';
import { failure, http, scratchFolder } from '../support/helpers.js';
import { answer, closedPort, inTurn, serve } from '../support/servers.js';
import { setUpRecording } from './support.js';

const ORIGIN = 'http://127.0.0.1:1';

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

test('the same traffic gives the same file', async () => {
  const { using, text, path } = setUpRecording();
  const server = await serve((request, response, count) =>
    answer(
      200,
      { date: new Date(count * 1e6).toUTCString() },
      `{"token":"issued-${count}"}`,
    )(request, response),
  );
  const record = (token) =>
    using('record', () =>
      http.post(server.url).bearerAuth(token).idempotencyKey().multipart({ a: 'b' }).send(),
    ).then(text);
  expect(await record('first')).toBe(await record('second'));
  expect([JSON.parse(text()).log.version, readdirSync(dirname(path))]).toEqual(['1.2', ['api.har']]);
});

test('a run that fails, is empty or never closes leaves the old file', async () => {
  const { using, text, path, msw } = setUpRecording();
  const [server, down] = [await serve(), await closedPort()];
  write(path, 'old');
  await using('record', () => {});
  expect((await failure(using('record', () => http.get(down).trySend()))).message).toContain(
    'no request got an answer',
  );
  msw.use(openRecording(path, { mode: 'record' }).handler);
  await http.get(server.url).send();
  expect(text()).toBe('old');
});

test('by default it records only if there is no file, and never in CI', async () => {
  const { using, path } = setUpRecording();
  const server = await serve();
  vi.stubEnv('CI', 'true');
  expect(() => openRecording(path)).toThrow("does not exist; run the test once with mode: 'record'");
  vi.stubEnv('CI', '');
  for (const _ of [1, 2]) await using(undefined, () => http.get(server.url).send());
  expect(server.requests.length).toBe(1);
});

test('a file of version 1 is replayed', async () => {
  const { using, path } = setUpRecording();
  write(path, '');
  copyFileSync('test/testing/stored-version-1.har', path);
  const api = http.baseUrl('http://127.0.0.1:18080').secret('pin');
  const results = await using('replay', async () => [
    await api
      .post('/login')
      .query({ api_key: 'new' })
      .multipart({ pin: '1', file: new Blob([Buffer.from([255])]) })
      .send()
      .json(),
    [...(await api.get('/image').send().bytes())],
    (await failure(api.get('/reset').send())).systemCode,
    (await failure(api.get('/hang').timeout(50).send())).code,
  ]);
  expect(results).toEqual([{ access_token: '***' }, [0, 255], 'UND_ERR_SOCKET', 'TIMEOUT']);
});

test("a browser's export is replayed, with a byte-order mark and CRLF", async () => {
  const { using, path } = setUpRecording();
  const headers = [
    { name: ':status', value: '200' },
    { name: 'Content-Encoding', value: 'br' },
    { name: 'Content-Length', value: '3' },
    { name: 'Content-Type', value: 'text/plain; charset=ISO-8859-1' },
    { name: 'Set-Cookie', value: 'a=1\nb=2' },
  ];
  const postData = { mimeType: 'application/x-www-form-urlencoded', params: [{ name: 'pin', value: '1' }] };
  const entries = [
    { request: { method: 'GET', url: 'data:,a' }, response: { status: 200 } },
    {
      request: { method: 'POST', url: `${ORIGIN}/a?z=a+b&token=theirs#top`, postData },
      response: { status: 200, headers, content: { text: 'café' } },
    },
    { request: { method: 'GET', url: `${ORIGIN}/` }, response: { status: 0, _error: 'net::ERR_FAILED' } },
  ];
  write(path, `\ufeff${JSON.stringify({ log: { entries } }, null, 1).replaceAll('\n', '\r\n')}`);
  await using('replay', async () => {
    const response = await http
      .post(`${ORIGIN}/a`)
      .query({ token: 'ours', z: 'a b' })
      .secret('pin')
      .form({ pin: 2 })
      .send();
    expect([await response.text(), response.headers.getSetCookie()]).toEqual(['café', ['a=1', 'b=2']]);
    expect((await failure(http.get(ORIGIN).send())).message).toContain('net::ERR_FAILED');
  });
});

test.each([
  ['', 'it is not JSON'],
  ['{"log":{"entries":[{"token":hunter2', /it is not JSON(?!.*hunter2)/],
  ['[]', 'log is not an object'],
  ['{"log":{}}', 'log.entries is not a list'],
  [
    '{"log":{"entries":[{"request":{},"response":{"status":"ok"}}]}}',
    'log.entries[0].response.status is not a status',
  ],
  ['{"log":{"_reqwright":{"version":2},"entries":[]}}', 'its format is version 2'],
])('the file %j is refused', (text, problem) => {
  const path = `${scratchFolder()}/api.har`;
  write(path, text);
  expect(() => openRecording(path)).toThrow(problem);
});

test('so are a file past the limit, and a wrong option', () => {
  const path = `${scratchFolder()}/api.har`;
  write(path, '');
  truncateSync(path, 64 * 2 ** 20 + 1);
  expect(() => openRecording(path)).toThrow('larger than the limit of 64 MiB');
  expect(() => openRecording(path, { mode: 'play' })).toThrow("'record' or 'replay'");
});

test('the old file stays if every request was refused, or if the run is not to be saved', async () => {
  const { path, msw, using, text } = setUpRecording();
  const server = await serve(inTurn(answer(200), answer(401), answer(201)));
  await using('record', () => http.get(server.url).send());
  const old = text();
  const refused = await failure(using('record', () => http.get(server.url).trySend()));
  expect(refused.message).toContain('was left as it is');
  const recording = openRecording(path, { mode: 'record' });
  msw.use(recording.handler);
  await http.get(server.url).send();
  await recording.close({ save: false });
  expect(text()).toBe(old);
});

test('the old recording stays if every request got a 429', async () => {
  const { path, using, text } = setUpRecording();
  const server = await serve(answer(429));
  write(path, 'old');
  const flow = () => http.get(server.url).retry({ delay: 0 }).trySend();
  expect((await failure(using('record', flow))).message).toContain('was left as it is');
  expect([text(), server.requests.length]).toEqual(['old', 3]);
});
