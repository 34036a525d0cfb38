// Jobs as Azure and FHIR report them, and keys in the addresses that a server writes.
import { describe, expect, test } from 'vitest';
import { failure, http, toArray } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

const state = (status, headers = {}, code = 200) =>
  answer(code, headers, JSON.stringify({ status, error: { message: 'Out of disks' } }));
const linesOf = (server) => server.requests.map(({ method, url }) => `${method} ${url}`);
const QUICK = { delay: 1, maxDelay: 1 };

describe.each([
  [202, { 'operation-location': '/status' }],
  [202, { 'operation-location': '/status', location: '/status' }],
  [202, { 'azure-asyncoperation': '/status' }],
  [201, { 'azure-asyncoperation': '/status' }],
  [200, { 'azure-asyncoperation': '/status' }],
  [201, { 'operation-location': '/status', location: '/resource' }],
])('after a %i with %j', (code, headers) => {
  const running = [
    answer(code, headers),
    state('NotStarted'),
    state('Running', { location: '/result' }),
    state('Cancelling'),
  ];

  test.each(['Succeeded', 'succeeded', 'partiallyCompleted'])(
    'poll() waits for the status %s',
    async (end) => {
      const server = await serve(inTurn(...running, state(end)));
      expect((await http.put(server.url).poll(QUICK).json()).status).toBe(end);
      expect(linesOf(server)).toEqual(['PUT /', ...Array(4).fill('GET /status')]);
    },
  );

  test.each([
    ['Failed', 'has failed'],
    ['Canceled', 'was cancelled'],
  ])('poll() rejects at the status %s', async (end, words) => {
    const server = await serve(inTurn(...running, state(end)));
    const error = await failure(http.put(server.url).poll(QUICK));
    expect(error).toMatchObject({
      code: 'HTTP_STATUS',
      status: 200,
      reason: 'Out of disks',
      message: expect.stringContaining(words),
    });
    expect((await error.received.json()).status).toBe(end);
  });
});

test.each([
  ['at a Location', { location: '/result', 'azure-asyncoperation': '/status' }, {}],
  ['at a Content-Location', { 'content-location': '/result' }, {}],
  ["beside the user's until", { 'operation-location': '/result' }, { until: ({ status }) => status === 200 }],
])("a body's status is not read %s", async (_, headers, options) => {
  const server = await serve(
    inTurn(answer(202, headers), state('Failed', { 'azure-asyncoperation': '/status' })),
  );
  await http.post(server.url).poll({ ...QUICK, ...options });
  expect(linesOf(server)).toEqual(['POST /', 'GET /result']);
});

test("a body's status is not read in the resource that a status address redirects to", async () => {
  const server = await serve(
    inTurn(
      answer(202, { 'operation-location': '/status' }),
      answer(303, { location: '/vm' }),
      state('Running'),
    ),
  );
  expect((await http.post(server.url).poll(QUICK)).url).toBe(`${server.url}/vm`);
});

test("FHIR's export is started once, and its status requests ask for no job", async () => {
  const server = await serve(
    inTurn(answer(202, { 'content-location': '/status' }), answer(202), answer(200)),
  );
  await http.get(`${server.url}/export`).header('prefer', 'respond-async').poll(QUICK);
  expect([linesOf(server), server.requests[1].headers.prefer]).toEqual([
    ['GET /export', 'GET /status', 'GET /status'],
    undefined,
  ]);
});

test.each([
  ['a 307', [answer(307, { location: '/moved' }), state('Running')]],
  ['a 202 with the Location of the resource', [state('InProgress', { location: '/resource' }, 202)]],
])('a status address stays one after %s', async (_, handlers) => {
  const server = await serve(
    inTurn(answer(201, { 'azure-asyncoperation': '/status' }), ...handlers, state('Failed')),
  );
  expect([(await failure(http.put(server.url).poll(QUICK))).reason, server.requests.at(-1).url]).toEqual([
    'Out of disks',
    '/status',
  ]);
});

test('an address that answers 202 while its job runs may end with a word of its own', async () => {
  const server = await serve(
    inTurn(
      answer(202, { 'operation-location': '/status' }),
      answer(202),
      state('Cancelling'),
      state('ready'),
    ),
  );
  expect((await http.post(server.url).poll(QUICK).json()).status).toBe('ready');
});

test('a timeout names a status that is not known to be final, and has the last response', async () => {
  const server = await serve(
    inTurn(answer(202, { 'operation-location': '/status' }), state('ready', { 'retry-after': 60 })),
  );
  const error = await failure(http.post(server.url).poll(QUICK));
  expect([error.code, error.received.status, error.message]).toEqual([
    'TIMEOUT',
    200,
    expect.stringMatching(/"ready".*until/),
  ]);
});

test("the user's until keeps watching a resource whose answers have those headers", async () => {
  const server = await serve(answer(200, { 'content-location': '/a', 'azure-asyncoperation': '/b' }));
  await http.get(server.url).poll({ ...QUICK, until: () => server.requests.length === 2 });
  expect(linesOf(server)).toEqual(['GET /', 'GET /']);
});

describe('a key in the query', () => {
  const query = { api_key: 'k 1', Access_Token: 't', tenant: 'x', page_token: 'p', size: 5 };
  const api = http.secret('tenant').query(query);

  test.each([
    ['/b?page=2', '/b?page=2&api_key=k%201&Access_Token=t&tenant=x'],
    ['/b', '/b?api_key=k%201&Access_Token=t&tenant=x'],
    ['/b?api_key=own&access_token=own', '/b?api_key=own&access_token=own&tenant=x'],
    ['/b?X-Amz-Signature=s', '/b?X-Amz-Signature=s'],
    ['/b?sig=s', '/b?sig=s'],
  ])('makes the link %s into %s', async (link, sent) => {
    const pages = await serve(inTurn(answer(200, { link: `<${link}>; rel="next"` }), answer(200)));
    const job = await serve(inTurn(answer(202, { location: link }), answer(202), answer(200)));
    await toArray(api.get(pages.url).paginate());
    await api.post(job.url).poll(QUICK);
    expect([pages.requests[1].url, job.requests[2].url]).toEqual([sent, sent]);
  });

  test('does not follow a redirect, or a link to another origin', async () => {
    const other = await serve();
    const server = await serve(
      inTurn(
        answer(302, { location: '/moved' }),
        answer(200, { link: `<${other.url}/away>; rel="next"` }),
        answer(200),
      ),
    );
    await toArray(api.get(server.url).paginate());
    expect([server.requests[1].url, other.requests[0].url]).toEqual(['/moved', '/away']);
  });
});
