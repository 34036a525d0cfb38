// A pooled connection calls back in the async context of the call that opened it, which the user's code must not see.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { http, newPool } from '../support/helpers.js';
import { serve } from '../support/servers.js';

test("a cookie jar is written in its own caller's async context, on a connection that another call opened", async () => {
  const server = await serve(({ url }, response) =>
    response.writeHead(200, { 'set-cookie': `user=${url.slice(1)}` }).end(),
  );
  const [caller, written] = [new AsyncLocalStorage(), []];
  const jar = {
    getCookieString: () => '',
    setCookie: (cookie) => written.push([caller.getStore(), cookie]),
  };
  const api = http
    .baseUrl(server.url)
    .pool(newPool({ connections: 1 }))
    .cookies(jar);
  for (const user of ['ann', 'bob']) await caller.run(user, () => api.get(`/${user}`).send());
  expect(written).toEqual([
    ['ann', 'user=ann'],
    ['bob', 'user=bob'],
  ]);
  expect(server.connections).toBe(1);
});
