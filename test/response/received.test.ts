// What an error keeps of the response.
import { CircuitBreaker, HttpCache, oauth2ClientCredentials } from 'reqwright';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failure, http, printed, TERMINALS } from '../support/helpers.js';
import { answer, closedPort, hang, inTurn, reset, serve } from '../support/servers.js';

const stalling =
  (status, headers = {}, start = 'The start of a sentence') =>
  (_, response) =>
    response.writeHead(status, headers).write(start);
const breaking = (status) => (request, response) =>
  response
    .writeHead(status, { 'cache-control': 'max-age=60' })
    .write('The start of a sentence', () => setTimeout(reset, 20, request));

describe.each(TERMINALS)('under %s', (name, read) => {
  test.runIf(name !== 'toFetch()')(
    'a 200 whose body breaks off has its head on the error, and no readers',
    async () => {
      const server = await serve(breaking(200));
      const error = await failure(read(http.get(server.url)));
      expect(error).toMatchObject({
        code: 'NETWORK',
        received: { status: 200, ok: true, url: `${server.url}/` },
      });
      expect([
        error.received.headers.get('cache-control'),
        error.received.json,
        error.status,
        error.response,
      ]).toEqual(['max-age=60', undefined, undefined, undefined]);
    },
  );
});

test('a body that fails its schema can be read from the error', async () => {
  const server = await serve(answer(200, {}, '{"errors":[{"message":"No such field"}]}'));
  const [builder, schema] = [http.get(server.url), z.object({ data: z.object({}) })];
  for (const reading of [
    () => builder.send().json(schema),
    async () => (await builder.stream()).json(schema),
  ])
    expect(await (await failure(reading())).received.json()).toEqual({
      errors: [{ message: 'No such field' }],
    });
});

test('the error of a reader is about its own response, though its call has had a later one', async () => {
  const server = await serve(inTurn(answer(200, {}, 'first'), answer(201, {}, 'second')));
  const firstOfTwo = async (_, next) => [await next(), await next()][0];
  const error = await failure(http.use(firstOfTwo).get(server.url).send().json());
  expect(await error.received.text()).toBe('first');
});

test("the error of a mapper that reads a proxy's page as JSON names the status", async () => {
  const server = await serve(answer(502, { 'content-type': 'text/html' }, '<html></html>'));
  const error = await failure(
    http
      .mapError(({ response }) => response.json())
      .get(server.url)
      .send(),
  );
  expect([error.code, error.received.status, error.message]).toEqual([
    'DECODE',
    502,
    expect.stringMatching(/status was 502$/),
  ]);
});

test('it prints masked, and a status error does not print its response twice', async () => {
  const headers = {
    'set-cookie': 'session=hunter2hunter2',
    'x-echo': 'tok-12345678',
    'operation-location': '/op?sig=hunter3hunter3',
  };
  const server = await serve(inTurn(stalling(200, headers), answer(404)));
  const builder = http.bearerAuth('tok-12345678').timeout({ idle: 50 }).get(`${server.url}/?api_key=hunter2`);
  const [cut, refused] = [await failure(builder.send()), await failure(builder.send())];
  expect([cut.toJSON().received, cut.received.toJSON().headers['x-echo']]).toEqual([{ status: 200 }, '***']);
  expect(printed(cut) + printed(cut.received)).not.toMatch(/hunter|tok-1/);
  expect([refused.received === refused.response, 'received' in refused.toJSON()]).toEqual([true, false]);
});

test('a redirect that is not followed is on the error', async () => {
  const server = await serve(answer(301, { location: '/b' }));
  const { received } = await failure(http.redirects('error').get(server.url).send());
  expect([received.status, received.headers.get('location')]).toEqual([301, '/b']);
});

describe('there is none', () => {
  const slowSecondTime = () => {
    let count = 0;
    return () => (++count === 1 ? 't' : new Promise(hang));
  };
  test.each([
    [
      'from an earlier attempt',
      answer(503),
      (api) => api.retry({ limit: 1, delay: 1 }).timeout({ attempt: 100 }),
    ],
    [
      'from an attempt before one that is never sent',
      answer(503),
      (api) => api.retry({ delay: 1 }).bearerAuth(slowSecondTime()),
    ],
    ['from a followed redirect', answer(302, { location: '/b' }), (api) => api.bearerAuth(slowSecondTime())],
    [
      'from before the circuit opened',
      answer(503),
      (api) => api.use((_, next) => next().then(() => next())).breaker(new CircuitBreaker({ failures: 1 })),
    ],
  ])('%s', async (_, first, recipe) => {
    const server = await serve(inTurn(first, hang));
    const error = await failure(http.timeout(400).apply(recipe).get(server.url).send());
    expect([error.code === 'HTTP_STATUS', error.received]).toEqual([false, undefined]);
  });

  test("from the token request of a user's provider", async () => {
    const server = await serve(answer(503));
    const error = await failure(
      http
        .bearerAuth(() => http.post(server.url).send().text())
        .get(server.url)
        .send(),
    );
    expect([error.method, error.status, error.received]).toEqual(['POST', 503, undefined]);
  });

  test.each([answer(400, {}, '{"error":"invalid_client"}'), answer(200, {}, '{}')])(
    'from a token endpoint',
    async (handler) => {
      const provider = oauth2ClientCredentials({
        tokenUrl: (await serve(handler)).url,
        clientId: 'a',
        clientSecret: 'b',
        builder: http,
      });
      const error = await failure(
        http
          .bearerAuth(provider)
          .get(await closedPort())
          .send(),
      );
      expect([error.isTokenFailure, error.received]).toEqual([true, undefined]);
    },
  );
});

describe('a refusal whose body is bad is still that refusal', () => {
  const pass = (_, next) => next();
  test.each([
    ['breaks off', breaking(410), (api) => api],
    ['stalls past the idle limit', stalling(410), (api) => api.timeout({ idle: 50 })],
    ['stalls past the attempt limit', stalling(410), (api) => api.timeout({ attempt: 200 })],
    ['stalls past the total limit', stalling(410), (api) => api.timeout(200)],
    [
      'stalls past the attempt limit, under middleware',
      stalling(410),
      (api) => api.timeout({ attempt: 200 }).use(pass, { per: 'attempt' }),
    ],
    [
      'stalls past a deadline, under middleware',
      stalling(410),
      (api) => api.deadline(Date.now() + 300).use(pass),
    ],
    [
      'stalls past the total limit, with a hedge',
      stalling(410),
      (api) => api.timeout(200).idempotencyKey().hedge(),
    ],
  ])('if it %s', async (_, handler, recipe) => {
    const server = await serve(handler);
    const error = await failure(http.retry(2).apply(recipe).put(server.url).send());
    expect([error.status, error.response.truncated, error.received.text, server.requests.length]).toEqual([
      410,
      true,
      undefined,
      1,
    ]);
    expect([await error.response.text(), error.reason]).toEqual([
      'The start of a sentence',
      'The start of a',
    ]);
  });

  test('a hook never takes the part for the whole, and a transient status is still retried', async () => {
    const server = await serve(inTurn(breaking(503), answer(200), breaking(404)));
    const shouldRetry = async ({ response, retryable }) =>
      response ? (await response.json()).again : retryable;
    expect((await http.retry({ delay: 1, shouldRetry }).get(server.url).send()).attempts).toBe(2);
    const rewrap = async (_, next) => new Response(await (await next()).bytes());
    expect((await failure(http.use(rewrap).get(server.url).send())).status).toBe(404);
  });

  test('a 401 is retried, as the provider has not heard of it', async () => {
    const server = await serve(inTurn(stalling(401), answer(401), answer(200)));
    const builder = http
      .retry({ delay: 1 })
      .timeout({ attempt: 200 })
      .bearerAuth(({ refresh }) => `t-${refresh}`);
    expect((await builder.get(server.url).send()).status).toBe(200);
  });

  test('but an abort is still an abort', async () => {
    const server = await serve(stalling(410));
    const error = await failure(http.signal(AbortSignal.timeout(200)).get(server.url).send());
    expect([error.code, error.received.status]).toEqual(['ABORTED', 410]);
  });

  test('a cut body is not cached, and with an accepted status it rejects', async () => {
    const server = await serve(breaking(410));
    const api = http.cache(new HttpCache()).get(server.url);
    const errors = [
      await failure(api.send()),
      await failure(api.acceptStatus(410).send()),
      await failure(api.send()),
    ];
    expect([errors.map(({ code }) => code), server.requests.length]).toEqual([
      ['HTTP_STATUS', 'NETWORK', 'HTTP_STATUS'],
      3,
    ]);
  });
});

test.each([
  [{ 'retry-after': '120' }, 120_000],
  [{ 'retry-after-ms': '1.5' }, 2],
  [{ ratelimit: '"a";r=0;t=7' }, 7000],
  [{ 'retry-after': '0' }, 0],
  [{ 'retry-after': 'soon' }, undefined],
])('a status error with %j has a retryAfter of %s', async (headers, wait) => {
  expect((await failure(http.get((await serve(answer(429, headers))).url).send())).retryAfter).toBe(wait);
});

describe('the reason of a body that is not JSON', () => {
  const S3 =
    '<?xml version="1.0"?>\n<Error><Code>NoSuchKey</Code><Message>No &lt;key&gt; &#233;</Message><Key>a</Key></Error>';
  const SOAP =
    '<s:Envelope><s:Body><s:Fault><faultcode>s:Client</faultcode><faultstring xml:lang="en"><![CDATA[Bad id]]></faultstring></s:Fault></s:Body></s:Envelope>';
  test.each([
    ['application/xml', S3, 'NoSuchKey: No <key> é'],
    [undefined, S3, 'NoSuchKey: No <key> é'],
    ['application/soap+xml', SOAP, 's:Client: Bad id'],
    ['application/xml', '<user><name>Ann</name></user>', undefined],
    ['text/plain', '\n  No such bucket\r\n  at handler (app.js:1)', 'No such bucket'],
    ...[
      '[upstream] closed',
      '[400] bad id',
      '"name" is required',
      '<id> is missing',
      '400 items at most',
    ].map((text) => ['text/plain', text, text]),
    ['text/plain', '{"id":1,"password":"hunt', undefined],
    [
      'text/xml',
      '<E><Message>two  words9 is wrong</Message><Password>two  words9</Password></E>',
      '*** is wrong',
    ],
    ['text/plain; charset=iso-8859-1', Buffer.from('Trop \xe9lev\xe9', 'latin1'), 'Trop élevé'],
    ['text/plain', Buffer.from('\ufeffIn UTF-16', 'utf16le'), 'In UTF-16'],
    ['text/plain', `${'word '.repeat(9000)}`, `${'word '.repeat(60).slice(0, 299)}…`],
    ['text/html', 'Missing id', 'Missing id'],
    [
      'text/html',
      '<!DOCTYPE html><title>\n Down for\n repairs</title><p>Long</p><message>no</message>',
      'Down for repairs',
    ],
    ['text/html', '<html><body><code>secret path</code></body></html>', undefined],
    ['image/png', 'PNG', undefined],
    [undefined, Buffer.from([0, 1, 2, 0xff]), undefined],
    ['text/plain', 'Token tok-12345678 is wrong; password=hunter22', 'Token *** is wrong; password=***'],
    [
      'text/xml',
      '<Error><Message>hunter22 is wrong</Message><Password>hunter22</Password></Error>',
      '*** is wrong',
    ],
  ])('%s, case %#', async (type, body, reason) => {
    const server = await serve(answer(400, type && { 'content-type': type }, body));
    const builder = http.bearerAuth('tok-12345678').get(server.url);
    expect((await failure(builder.send())).reason).toBe(reason);
    expect((await failure(builder.quoteReason(false).send())).message).toMatch(/400 Bad Request$/);
  });

  test('adds nothing to the message if the title only repeats the status', async () => {
    const server = await serve(
      answer(502, { 'content-type': 'text/html' }, '<html><title>502 Bad Gateway</title>'),
    );
    expect((await failure(http.get(server.url).send())).message).toMatch(/: answered 502 Bad Gateway$/);
  });
});
