import { Readable } from 'node:stream';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { oauth2ClientCredentials } from 'reqwright';
import { CookieJar } from 'tough-cookie';
import { describe, expect, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { failure, http, newPool, toArray } from '../support/helpers.js';
import { answer, closedPort, hang, inTurn, reset, serve } from '../support/servers.js';
import { setUpRecording } from './support.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const json = (value, headers = {}) => answer(200, { ...JSON_TYPE, ...headers }, JSON.stringify(value));
const BINARY = Buffer.from([0, 255, 128, 13, 10]);

/** Records a flow over TLS, replays it, and checks that the replay sent nothing. */
async function recordAndReplay(handler, flow, options = {}) {
  const { using, text } = setUpRecording();
  const server = await serve(handler, { tls: loopback });
  const api = http.baseUrl(server.url).pool(newPool({ tls: { ca } }));
  const recorded = await using('record', () => flow(api, 'first-secret'), options);
  const { connections } = server;
  const replayed = await using('replay', () => flow(api, 'other-secret'));
  expect(server.connections).toBe(connections);
  return { recorded, replayed, text: text(), server };
}

const seen = async (sending) => {
  const response = await sending;
  const { status, statusText, attempts, redirected, headers } = response;
  return [
    status,
    statusText,
    attempts,
    redirected,
    headers.get('content-encoding'),
    Buffer.from(await response.bytes()),
  ];
};
const get = (api) => seen(api.retry({ delay: 0 }).send());
const failed = (sending) => failure(sending).then(({ code, systemCode }) => [code, systemCode]);
const eventStream = (_, response) =>
  response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: a\n\ndata: b\n\n');

test.each([
  ['a redirect', inTurn(answer(302, { location: '/b' }), json('b')), get],
  ['retries', inTurn(answer(503), reset, json('third')), get],
  ['gzip', answer(200, { 'content-encoding': 'gzip' }, gzipSync('é')), get],
  [
    'brotli, left coded',
    answer(200, { 'content-encoding': 'br' }, brotliCompressSync('é')),
    async (api) => (await api.decompress(false).send().text()) !== 'é',
  ],
  ['a corrupt coding', answer(200, { 'content-encoding': 'gzip' }, 'plain'), (api) => failed(api.send())],
  ['binary bodies', answer(200, {}, BINARY), (api) => seen(api.body(BINARY).send())],
  [
    'a HEAD',
    answer(200, { 'content-length': 9 }),
    async (api) => (await api.head('/').send()).headers.get('content-length'),
  ],
  [
    'equal requests',
    (_, response, count) => response.end(`${count}`),
    async (api) => [await get(api), await get(api)],
  ],
  [
    'a streamed, compressed upload',
    json('ok'),
    (api) =>
      seen(
        api
          .body(Readable.from(['a', 'b']))
          .compress('gzip')
          .send(),
      ),
  ],
  ['a transfer coding', json('ok'), (api) => seen(api.text('a').transferEncoding('gzip').send())],
  [
    'multipart and an idempotency key',
    json('ok'),
    (api) =>
      seen(
        api
          .multipart({ a: 'b', file: new Blob([BINARY]) })
          .idempotencyKey()
          .send(),
      ),
  ],
  [
    'an event stream that stays open',
    eventStream,
    async (api) => {
      for await (const { data } of api.events()) if (data === 'b') return data;
    },
  ],
  [
    'a body that is cut',
    (_, response) => response.write('1\n', () => response.destroy()),
    async (api) => {
      const lines = [];
      return [await failed(toArray(api.ndjson(), lines)), lines];
    },
  ],
  ['a timeout', inTurn(hang, json('late')), (api) => get(api.timeout({ attempt: 500 }))],
])('%s: the replay is what happened', async (_, handler, flow) => {
  const { recorded, replayed } = await recordAndReplay(handler, flow);
  expect(recorded).toBeTruthy();
  expect(replayed).toEqual(recorded);
});

test('a refused connection is replayed with its code', async () => {
  const { using } = setUpRecording();
  const request = http.get(await closedPort());
  for (const mode of ['record', 'replay'])
    expect(await using(mode, () => failed(request.send()))).toEqual(['NETWORK', 'ECONNREFUSED']);
});

test("fetch's requests are recorded and replayed too", async () => {
  const flow = async (url, token) => {
    const response = await fetch(url, {
      method: 'POST',
      body: 'a',
      headers: { authorization: `Bearer ${token}` },
    });
    return [response.status, await response.text()];
  };
  const { using, text } = setUpRecording();
  const server = await serve(answer(201, { 'content-encoding': 'gzip' }, gzipSync('made')));
  expect(await using('record', () => flow(server.url, 'first-secret'))).toEqual([201, 'made']);
  expect(await using('replay', () => flow(server.url, 'other'))).toEqual([201, 'made']);
  expect([server.requests.length, text().includes('first-secret')]).toEqual([1, false]);
});

describe('secrets', () => {
  const echo = ({ url, headers, body }, response) =>
    response
      .writeHead(200, { ...JSON_TYPE, 'x-echo': encodeURI(url) })
      .end(JSON.stringify({ saw: [url, ...Object.values(headers), String(body)] }));

  test.each([
    ['Bearer', (api, secret) => api.bearerAuth(secret)],
    ['Basic', (api, secret) => api.basicAuth('svc', secret)],
    ['a query', (api, secret) => api.query({ api_key: secret, page: 1 })],
    ['a path', (api, secret) => api.get('/bot{token}/me', { token: secret })],
    ['JSON', (api, secret) => api.json({ user: { password: secret } })],
    ['a form', (api, secret) => api.form({ user: { password: secret } })],
    ['multipart', (api, secret) => api.multipart({ password: secret })],
    ['a URL in a body', (api, secret) => api.json({ remote: `postgres://app:${secret}@127.0.0.1/db` })],
    [
      'an OAuth grant',
      (api, secret) => api.form({ grant_type: 'any', code: `${secret}1`, assertion: `${secret}2` }),
    ],
    ['a record of passwords', (api, secret) => api.json({ password: { old: `my ${secret}` } })],
    ['YAML', (api, secret) => api.text(`user: a\npassword: ${secret}\n`)],
    ['XML', (api, secret) => api.text(`<Password Type='text'>${secret}</Password>`)],
    ['a cookie', (api, secret) => api.header('cookie', `sid=${secret}`)],
    [
      'secret()',
      (api, secret) => api.secret('x-tenant', 'pin').header('x-tenant', secret).json({ pin: secret }),
    ],
    ['a field that repeats one', (api, secret) => api.bearerAuth(secret).json({ note: `is ${secret}` })],
  ])('in %s are in no part of the file, and need not be the same again', async (_, make) => {
    const { text, replayed } = await recordAndReplay(echo, (api, secret) => make(api, secret).send().json());
    for (const form of ['first-secret', btoa('svc:first-secret')]) expect(text).not.toContain(form);
    expect(replayed.saw.join()).toContain('***');
  });

  test('that the server issues are masked, and the flows that use them still run', async () => {
    const handler = (request, response, count) => {
      const { pathname, searchParams } = new URL(request.url, 'https://127.0.0.1');
      const page = Number(searchParams.get('page_token')?.at(-1) ?? 0) + 1;
      const routes = {
        '/token': json(
          { access_token: `issued-${count}`, token_type: 'Bearer', expires_in: 3600, ref: 'issued-ref' },
          { 'set-cookie': 'sid=issued-cookie; Path=/' },
        ),
        '/items':
          count === 2
            ? answer(401)
            : json(
                { page, as: request.headers.authorization },
                page < 4 && { link: `<?page_token=issued-page-${page}>; rel="next"` },
              ),
      };
      routes[pathname](request, response);
    };
    const flow = async (api, clientSecret) => {
      const builder = api.cookies(new CookieJar());
      const provider = oauth2ClientCredentials({
        tokenUrl: '/token',
        clientId: 'svc',
        clientSecret,
        builder,
      });
      const pages = await toArray(builder.bearerAuth(provider).get('/items').paginate());
      return Promise.all(pages.map(async (response) => (await response.json()).page));
    };
    const { recorded, replayed, text } = await recordAndReplay(handler, flow, { secrets: ['ref'] });
    expect([recorded, replayed]).toEqual([
      [1, 2, 3, 4],
      [1, 2, 3, 4],
    ]);
    expect(text).not.toMatch(/issued|first-secret/);
  });

  test("in one call's path are masked in the answer to another", async () => {
    const flow = async (api, secret) => {
      await api.get('/{ssn}/{token}', { ssn: `${secret}-a`, token: `b-${secret}` }).send();
      return api.get('/all').send().json();
    };
    const { text } = await recordAndReplay(json(['first-secret-a', 'b-first-secret']), flow, {
      secrets: ['ssn'],
    });
    expect(text).not.toContain('first-secret');
  });

  test('that first appear after the first entry are masked where another entry repeats them', async () => {
    const handler = inTurn(
      json('ok'),
      json({ access_token: 'issued-later' }),
      json({ note: 'is issued-later' }),
    );
    const flow = async (api) => {
      for (const path of ['/health', '/login']) await api.get(path).send();
      return api.get('/notes').send().json();
    };
    const { text, replayed } = await recordAndReplay(handler, flow);
    expect(text).not.toContain('issued-later');
    expect(replayed).toEqual({ note: 'is ***' });
  });

  test('are not looked for by name in a binary body', async () => {
    const bytes = Buffer.concat([BINARY, Buffer.from('key=1'), Buffer.alloc(50, 1)]);
    const { replayed } = await recordAndReplay(answer(200, {}, bytes), (api) => api.send().bytes());
    expect(Buffer.from(replayed)).toEqual(bytes);
  });

  test('leave valid JSON, and all that only tells about a secret', async () => {
    const plain = {
      token_endpoint: 'https://127.0.0.1/token',
      total_tokens: 1234567,
      label: 'Password:',
      has_token: true,
      authorization_status: 'approved',
      signature_algorithm: 'sha256',
      secretary: 'Ann',
    };
    const handler = json(
      { ...plain, id: 7654321, secret: 'a"b\\' },
      { 'set-cookie': 'user=7654321', 'x-ratelimit-remaining-tokens': '1000' },
    );
    const { replayed, text } = await recordAndReplay(handler, (api) => api.send().json());
    expect(replayed).toEqual({ ...plain, id: 0, secret: '***' });
    expect(text).toContain('"x-ratelimit-remaining-tokens", "value": "1000"');
  });
});

test('a request that matches nothing is not sent, and is told of the nearest entry', async () => {
  const { using } = setUpRecording();
  const server = await serve();
  const post = (path, name) =>
    http
      .post(server.url + path)
      .json({ name, password: 'hunter2' })
      .retry(2)
      .send();
  await using('record', async () => [await post('/teams', 'a'), await post('/users', 'a')]);
  const errors = await using('replay', async () => [
    await failure(post('/users', 'b')),
    await failure(post('/users?page=2', 'a')),
    await post('/users', 'a').then(() => failure(post('/users', 'a'))),
  ]);
  expect(errors.map(({ code, message }) => `${code} ${message}`)).toEqual([
    expect.stringMatching(
      /^INVALID_REQUEST .*nearest is POST \S+\/users: the body is `{"name":"b","password":"\*\*\*"}`, and was recorded as `{"name":"a"/,
    ),
    expect.stringMatching(/nearest is POST \S+\/users: the URL is `.*page=2`/),
    expect.stringContaining('has this request once'),
  ]);
  expect(server.requests.length).toBe(2);
});
