import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { http } from '../support/helpers.js';
import { onWire, serve } from '../support/servers.js';

describe('toFetchRequest()', () => {
  test.each([
    (b) => b.json({ a: 1 }),
    (b) => b.body(new Blob(['a'])),
    (b) => b.body(() => Readable.from(['a'])),
  ])('sends the same request through fetch', async (recipe) => {
    const server = await serve();
    const builder = recipe(http.put(server.url).query({ a: 'b c' }).bearerAuth('token'));
    await builder.send();
    await (await fetch(builder.build().toFetchRequest())).text();
    expect(onWire(server.requests[1])).toMatchObject(onWire(server.requests[0]));
  });

  test('carries the signal and the redirect mode, and refuses what fetch would drop', () => {
    const builder = http.get('http://127.0.0.1');
    const request = builder.signal(AbortSignal.abort()).redirects('manual').build().toFetchRequest();
    expect([request.signal.aborted, request.redirect]).toEqual([true, 'manual']);
    expect(() => builder.host('a.test').build().toFetchRequest()).toThrow('Host header');
  });
});
