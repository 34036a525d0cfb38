import { CookieJar } from 'tough-cookie';
import { expect, test } from 'vitest';
import { http } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

test('the jar is read and written on every hop, each origin getting only its own', async () => {
  const other = await serve(answer(500, { 'set-cookie': 'theirs=1' }), { host: '127.0.0.2' });
  const server = await serve(
    inTurn(
      answer(302, {
        location: '/b',
        'set-cookie': ['a=1; Expires=Thu, 01 Jan 2099 00:00:00 GMT', 'b=1; Domain=other.test', 'c=1'],
      }),
      answer(302, { location: other.url, 'set-cookie': 'c=2' }),
    ),
  );
  const jar = new CookieJar();
  await http.get(server.url).cookies(jar).header('cookie', 'own=1').trySend();
  expect([...server.requests, ...other.requests].map(({ headers }) => headers.cookie)).toEqual([
    'own=1',
    'own=1; a=1; c=1',
    undefined,
  ]);
  expect([await jar.getCookieString(server.url), await jar.getCookieString(other.url)]).toEqual([
    'a=1; c=2',
    'theirs=1',
  ]);
});

test.each([
  ['is cut', (request, response) => response.write('half', () => request.socket.destroy())],
  ['stalls', (_request, response) => response.write('half')],
])('a cookie is kept although its body %s', async (_, spoil) => {
  const setting = (request, response) => spoil(request, response.setHeader('set-cookie', 'a=1'));
  const server = await serve(inTurn(setting, answer(200)));
  await http.get(server.url).cookies(new CookieJar()).timeout({ attempt: 200 }).retry({ delay: 0 }).send();
  expect(server.requests[1].headers.cookie).toBe('a=1');
});

test("removing the header keeps the jar's cookies back, until a jar is given again", async () => {
  const server = await serve(answer(200, { 'set-cookie': 'a=1' }));
  const jar = new CookieJar();
  const removed = http.get(server.url).cookies(jar).header('cookie', undefined);
  for (const builder of [removed, removed, removed.cookies(jar)]) await builder.send();
  expect(server.requests.map(({ headers }) => headers.cookie)).toEqual([undefined, undefined, 'a=1']);
});
