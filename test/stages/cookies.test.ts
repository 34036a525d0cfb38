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
