import { expect, test } from 'vitest';
import { runScript } from '../support/helpers.js';
import { isMswBefore, MSW_FOLDER } from '../support/msw.js';
import { serve } from '../support/servers.js';

/** Runs a script that calls `ask()`, and gives what answered each time: msw, or the server by way of which client. */
async function answersTo(script) {
  const real = await serve((request, response) =>
    response.end(request.headers['x-through'] ? 'node:http' : 'undici'),
  );
  const { stdout } = await runScript(`
    import http from 'node:http';
    import { createRequire } from 'node:module';
    const require = createRequire('${MSW_FOLDER}/');
    const listen = () => {
      const msw = require('msw');
      const server = require('msw/node').setupServer(msw.http.get('${real.url}', () => new Response('msw')));
      server.listen();
      return server;
    };
    // As a tracing agent does: it wraps both functions, and calls the originals.
    const trace = (wrap = (call) => (...values) => call(...values)) => {
      const { request } = http;
      http.request = wrap((...values) => request(...values).setHeader('x-through', 'yes'));
      globalThis.fetch = wrap(globalThis.fetch);
    };
    const ask = async () => {
      const { RequestBuilder } = await import('reqwright');
      console.log(await new RequestBuilder().get('${real.url}').send().text());
    };
    ${script}
  `);
  return stdout.trim().split('\n');
}

test('msw is noticed if it listens before the import', async () => {
  const script = 'const server = listen(); await ask(); server.close(); await ask();';
  expect(await answersTo(script)).toEqual(['msw', 'undici']);
});

test('msw is noticed each time that it listens after the import', async () => {
  const round = '{ await ask(); const server = listen(); await ask(); server.close(); }';
  expect(await answersTo(round + round)).toEqual(['undici', 'msw', 'undici', 'msw']);
});

test.each([
  ['functions', ''],
  ['proxies', '(call) => new Proxy(call, {})'],
])('a tracing agent that patches with %s is no sign of msw, and does not hide it', async (_, wrap) => {
  const script = `trace(${wrap}); await ask(); const server = listen(); await ask(); server.close(); await ask();`;
  expect(await answersTo(script)).toEqual(['undici', 'msw', 'undici']);
});

test.skipIf(isMswBefore('2.4.4'))('msw is noticed without any of its marks', async () => {
  const script = `
    const before = Reflect.ownKeys(globalThis);
    listen();
    for (const key of Reflect.ownKeys(globalThis))
      if (!before.includes(key) && /interceptor|server|fetch|socket/i.test(String(key))) delete globalThis[key];
    await ask();
  `;
  expect(await answersTo(script)).toEqual(['msw']);
});

test("'reqwright/msw' forces the route through node:http", async () => {
  const script = "trace(); await ask(); await import('reqwright/msw'); await ask();";
  expect(await answersTo(script)).toEqual(['undici', 'node:http']);
});
