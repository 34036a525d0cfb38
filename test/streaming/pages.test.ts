import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { failure, http, toArray } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

const linking = (link) => answer(200, { link });
const pathsSeenBy = (server) => server.requests.map(({ url }) => url);

test.each([
  ['<?page=2>; rel="next"', '/a/b?page=2'],
  ['</1>; rel=prev, <c>;REL=Next', '/a/c'],
  ['</x,y;z>; title="a, <b>; rel=next"; rel="last next"', '/x,y;z'],
  [['</1>; title="rel=next"; rel=first; rel=next', '</2>; rel=next'], '/2'],
  ['</1>; rel=next; anchor="/other"', undefined],
  ['</1>; rel="next-archive"', undefined],
])('Link: %j leads to %s', async (link, path) => {
  const server = await serve(inTurn(linking(link), answer(200)));
  await toArray(http.get(`${server.url}/a/b`).query({ page: 1 }).paginate());
  expect(pathsSeenBy(server)[1]).toBe(path);
});

test('fetches a page only when it is asked for, up to maxPages', async () => {
  const server = await serve((request, response, count) =>
    linking(`</${count}>; rel=next`)(request, response),
  );
  const pages = http.get(server.url).paginate({ maxPages: 3 });
  await pages.next();
  await server.allClosed();
  expect(server.requests).toHaveLength(1);
  expect(await toArray(pages)).toHaveLength(2);
  expect(pathsSeenBy(server)).toEqual(['/', '/1', '/2']);
});

test('next() can give a URL, or a builder for a cursor in the body', async () => {
  const server = await serve((_request, response, count) =>
    response.end(JSON.stringify(count % 2 ? 'c' : null)),
  );
  const search = http.post(server.url);
  const by = (toPage) => ({ next: async (page) => (await page.json()) && toPage(await page.json()) });
  await toArray(http.get(server.url).paginate(by((cursor) => `?cursor=${cursor}`)));
  await toArray(search.json({}).paginate(by((cursor) => search.json({ cursor }))));
  expect(server.requests.map(({ url, body }) => url + body)).toEqual([
    '/',
    '/?cursor=c',
    '/{}',
    '/{"cursor":"c"}',
  ]);
});

test.each(['</>; rel=next', '<file:///etc/hosts>; rel=next'])('stops with an error at %s', async (link) => {
  const server = await serve(inTurn(linking('</2>; rel=next'), linking(link)));
  const pages = [];
  expect((await failure(toArray(http.get(server.url).idempotencyKey().paginate(), pages))).code).toBe(
    'REDIRECT',
  );
  expect([pages.length, server.requests.length]).toEqual([2, 2]);
});

test.each(['token', () => 'token'])(
  'secrets do not follow a link to another origin, or back (%s)',
  async (token) => {
    const b = await serve((request, response) => linking(`<${a.url}/4>; rel=next`)(request, response));
    const a = await serve(inTurn(linking('</2>; rel=next'), linking(`<${b.url}/3>; rel=next`), answer(200)));
    await toArray(http.baseUrl(a.url).bearerAuth(token).header('x-api-key', 'k').paginate());
    const secretsOf = ({ headers }) => [headers.authorization, headers['x-api-key']].join();
    expect([...a.requests, ...b.requests].map(secretsOf)).toEqual([
      'Bearer token,k',
      'Bearer token,k',
      ',',
      ',',
    ]);
  },
);

describe.each([
  ['large and compressed', (b, cursor) => b.text(cursor.padStart(50_000)).compress('gzip')],
  ['multipart', (b, cursor) => b.multipart({ cursor })],
  ['multipart with a blob', (b, cursor) => b.multipart({ cursor: new Blob([cursor]) }).compress('gzip')],
  ['a blob', (b, cursor) => b.body(new Blob([cursor]))],
  ['a stream', (b, cursor) => b.body(Readable.from([cursor]))],
  ['a function', (b, cursor) => b.body(() => cursor)],
])('a cursor in a body that is %s', (_, withCursor) => {
  async function pagesFor(first, ...cursors) {
    const search = http.post((await serve()).url);
    const next = () => cursors.length > 0 && withCursor(search, cursors.shift());
    const pages = [];
    const error = await toArray(withCursor(search, first).paginate({ next }), pages).catch(
      (thrown) => thrown,
    );
    return [pages.length, error.code];
  }

  test('is no loop while it changes', async () =>
    expect(await pagesFor('a', 'b', 'c')).toEqual([3, undefined]));
  test('is a loop when it comes again', async () =>
    expect(await pagesFor('a', 'b', 'a')).toEqual([2, 'REDIRECT']));
});

test('allowRepeats lets one request be sent for page after page', async () => {
  const server = await serve((_request, response, count) => response.end(String(count)));
  const scroll = http.post(server.url).json({ scroll_id: 'same' });
  const next = async (page) => (await page.json()) < 3 && scroll;
  expect(await toArray(scroll.paginate({ next, allowRepeats: true }))).toHaveLength(3);
});

test.each(['token', () => 'token'])(
  'credentials stay with the origin that middleware chose (%s)',
  async (token) => {
    const server = await serve(inTurn(linking('</2>; rel=next'), linking('</3>; rel=next'), answer(200)));
    const rerouting = (request, next) =>
      next(request.with({ url: server.url + new URL(request.url).pathname }));
    await toArray(http.get('http://127.0.0.1:1').bearerAuth(token).use(rerouting).paginate());
    expect(server.requests.map(({ headers }) => headers.authorization)).toEqual(
      Array(3).fill('Bearer token'),
    );
  },
);
