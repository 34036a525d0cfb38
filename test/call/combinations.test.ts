// Steps, hooks, terminals and faults at random: the body is whole or the call fails, and no secret is ever printed.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { isRequestError } from 'reqwright';
import { expect, onTestFinished, test } from 'vitest';
import { ca, loopback } from '../support/certificates.js';
import { http, newPool, printed, scratchFolder, toArray } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const marker = (place) => `mark3r/${place}+Zq9`;
const LEAK = /mark3r|Zq9/i;
const WHOLE = JSON.stringify('whole '.repeat(20_000));

const PLACES = {
  query: (b) => b.query({ api_key: marker('query') }),
  named: (b) => b.query({ who: { tenant: marker('named') } }).secret('tenant'),
  path: (b) => b.url('/bot{room}/', { room: marker('path') }).secret('room'),
  header: (b) => b.header('X-Auth_Code', marker('header')),
  cookie: (b) => b.header('cookie', `theme=dark; id=${marker('cookie')}`),
  jar: (b) => b.cookies({ getCookieString: () => `sid=${marker('jar')}`, setCookie() {} }),
  bearer: (b) => b.bearerAuth(marker('bearer')),
  basic: (b) => b.basicAuth('user', marker('basic')),
  provider: (b) => b.bearerAuth(async ({ refresh }) => marker(refresh ? 'refreshed' : 'provider')),
  scheme: (b) => b.auth({ authorize: (request) => request.withHeader('x-signature', marker('scheme')) }),
  middleware: (b) => b.use((request, next) => next(request.withHeader('x-token', marker('middleware')))),
};
const BODIES = {
  none: (b) => b,
  form: (b) => b.method('PUT').form({ client_secret: marker('form') }),
  multipart: (b) => b.method('PUT').multipart({ password: marker('multipart') }),
  json: (b) =>
    b
      .method('PUT')
      .json({ login: { password: marker('json') } })
      .compress('gzip'),
};

const peek = (response) => response?.text().catch(() => {});
const hooksPrintingTo = (print) => ({
  retry: (b) =>
    b.retry({ delay: 0, onRetry: ({ request, response, error }) => print(request, response, error) }),
  shouldRetry: (b) =>
    b.retry({
      delay: 0,
      shouldRetry: ({ response, retryable }) => Promise.resolve(peek(response)).then(() => retryable),
    }),
  reading: (b) =>
    b.use((request, next) => next(request).then((response) => response.text().then(() => response))),
  streaming: (b) =>
    b.use(async (request, next) => {
      const response = await next(request);
      if (response.body) await text(response.body);
      return response;
    }),
  printing: (b) =>
    b.use(async (request, next) => {
      print(request, request.toCurl());
      const response = await next(request).catch((error) => Promise.reject(print(error) ?? error));
      return print(response) ?? response;
    }),
  progress: (b) => b.onDownloadProgress(async () => {}),
});

const json = (value) => JSON.stringify(value);
const TERMINALS = {
  send: (b) => b.send().json().then(json),
  stream: async (b) => (await b.stream()).json().then(json),
  body: async (b) => text((await b.stream()).body),
  download: async (b, path) => readFileSync((await b.download(path)).path, 'utf8'),
  ndjson: async (b) => json((await toArray(b.ndjson()))[0]),
  paginate: async (b) => (await toArray(b.paginate()))[0].json().then(json),
  toFetch: async (b) => (await b.toFetch()(b.build().url, { method: b.build().method })).text(),
};

const ENCODINGS = [
  (s) => s,
  encodeURIComponent,
  (s) => encodeURIComponent(encodeURIComponent(s)),
  btoa,
  (s) => s.replaceAll('/', '\\/'),
];

/** Each is given the secrets that the server has got so far, to echo. Only `ok` and `gzip` are whole answers. */
const ANSWERS = {
  ok: (response) => response.end(WHOLE),
  gzip: (response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(WHOLE)),
  cut: (response, { cut }) => response.write(WHOLE.slice(0, 50_000), cut),
  cutGzip: (response) =>
    response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(WHOLE).subarray(0, -20)),
  reset: (_, { cut }) => cut(),
  busy: (response, { echo }) => response.writeHead(503, { 'x-echo': echo }).end(echo),
  refuse: (response, { echo }) =>
    response.writeHead(401, { 'content-type': 'application/problem+json' }).end(json({ detail: echo })),
  garbled: (response, { echo }) =>
    response.writeHead(200, { 'content-type': `text/html; a="${echo}"`, 'content-encoding': echo }).end(echo),
  hop: (response, { echo }) =>
    response.writeHead(307, { location: `/login?next=${encodeURIComponent(echo)}` }).end(),
  leave: (response, { echo, other }) =>
    response.writeHead(307, { location: `${other}/${encodeURIComponent(echo)}` }).end(),
};

const oneOf = (table) => fc.constantFrom(...Object.keys(table));
const scenario = fc.record({
  places: fc.shuffledSubarray(Object.keys(PLACES), { minLength: 1 }),
  body: oneOf(BODIES),
  hooks: fc.shuffledSubarray(Object.keys(hooksPrintingTo())),
  terminal: oneOf(TERMINALS),
  answers: fc.array(oneOf(ANSWERS), { maxLength: 4 }),
  encoding: fc.nat(ENCODINGS.length - 1),
});

test.each([
  ['single-use', {}, () => http],
  ['a pool on TLS', { tls: loopback }, () => http.pool(newPool({ tls: { ca }, retryBudget: false }))],
  [
    'a pool on HTTP/2',
    { tls: loopback, h2: {} },
    () => http.pool(newPool({ tls: { ca }, http2: true, retryBudget: false })),
  ],
])('%s', async (name, serverOptions, client) => {
  let plan;
  const handler = (request, response) => {
    const { url, headers, body } = request;
    const basic = headers.authorization?.startsWith('Basic') ? atob(headers.authorization.slice(6)) : '';
    const arrived = [url, body.length > 0 && headers['content-encoding'] ? gunzipSync(body) : body].join(' ');
    const all = [decodeURIComponent(arrived), basic, ...Object.values(headers)].join(' ');
    for (const secret of all.match(/mark3r\/\w+\+Zq9/g) ?? []) plan.got.add(secret);
    const echo = [...plan.got].map((secret) => ENCODINGS[plan.encoding](secret)).join(' ');
    const cut = () => (request.stream ? request.stream.destroy(new Error('cut')) : request.socket.destroy());
    plan.last = plan.answers.shift() ?? 'ok';
    ANSWERS[plan.last](response, { echo, cut, other: other.url });
  };
  const [server, other] = [await serve(handler, serverOptions), await serve(handler, serverOptions)];
  const api = client().baseUrl(server.url);
  const path = `${scratchFolder()}/file`;

  let output = [];
  const print = (...values) => void output.push(...values.filter(Boolean).map(printed));
  const onMessage = (message) => print(message);
  for (const event of ['start', 'retry', 'redirect', 'end']) {
    subscribe(`reqwright:request:${event}`, onMessage);
    onTestFinished(() => unsubscribe(`reqwright:request:${event}`, onMessage));
  }

  const outcomes = new Set();
  const property = fc.asyncProperty(
    scenario,
    async ({ places, body, hooks, terminal, answers, encoding }) => {
      plan = { answers: [...answers], encoding, got: new Set() };
      output = [];
      // fetch is given a finished URL, in which no parameter can be told, and resolves for any status.
      const isFetch = terminal === 'toFetch';
      const recipes = [
        ...places.filter((place) => !isFetch || place !== 'path').map((place) => PLACES[place]),
        BODIES[body],
        ...hooks.map((hook) => hooksPrintingTo(print)[hook]),
      ];
      const builder = recipes.reduce((built, recipe) => recipe(built), api);
      print(builder, builder.build(), builder.build().toCurl());

      const result = await TERMINALS[terminal](builder, path).catch((error) => error);
      if (typeof result === 'string') {
        if (!isFetch || !['busy', 'refuse', 'garbled'].includes(plan.last))
          expect(result === WHOLE).toBe(true);
      } else {
        expect(isRequestError(result) || (isFetch && result instanceof TypeError)).toBe(true);
        print(result);
      }
      outcomes.add(typeof result === 'string' ? 'whole' : result.code);
      expect(output.filter((line) => LEAK.test(line) || line.includes(btoa('mark3r')))).toEqual([]);
    },
  );
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 200), seed: name.length });
  expect([...outcomes]).toEqual(expect.arrayContaining(['whole', 'NETWORK', 'HTTP_STATUS', 'DECODE']));
});
