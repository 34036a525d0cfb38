import { getEventListeners } from 'node:events';
import { PassThrough } from 'node:stream';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, MODES, newPool } from '../support/helpers.js';
import { isHttp2 } from '../support/protocols.js';
import { answer, hang, serve, serveSilence } from '../support/servers.js';

const reason = new Error('the user left');

async function expectAbort(builder, server, untilReady) {
  const controller = new AbortController();
  const failed = failure(builder.signal(controller.signal).send());
  if (untilReady) await untilReady();
  controller.abort(reason);
  const error = await failed;
  expect(error).toMatchObject({ name: 'AbortError', code: 'ABORTED' });
  expect(error.cause).toBe(reason);
  expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
  await server?.allEnded();
}

describe.each(MODES)('%s', (_, client) => {
  test('a signal aborted before or between steps means no connection', async () => {
    const server = await serve();
    const controller = new AbortController();
    const between = client().signal(controller.signal).get(server.url);
    controller.abort(reason);
    for (const builder of [
      between.header('a', 'b'),
      client().signal(AbortSignal.abort(reason)).get(server.url),
    ]) {
      expect((await failure(builder.send())).cause).toBe(reason);
    }
    await http.get(server.url).send();
    expect(server.connections).toBe(1);
  });

  test('aborts in the same tick as send()', async () => {
    const server = await serve();
    await expectAbort(client().get(server.url), server);
    expect(server.requests).toEqual([]);
  });

  test('aborts a look-up that never answers', async () => {
    const lookup = vi.fn();
    await expectAbort(client({ lookup }).get('http://stalls.test'), undefined, () =>
      vi.waitFor(() => expect(lookup).toHaveBeenCalled()),
    );
  });

  test.each([false, true])('aborts a TLS handshake that stalls (http2: %s)', async (http2) => {
    const server = await serveSilence('https');
    await expectAbort(client({ http2 }).get(server.url), server, () =>
      vi.waitFor(() => expect(server.connections).toBe(1)),
    );
  });

  test('aborts an upload, and closes its source', async () => {
    const server = await serve((request) => request.resume(), { early: true });
    const source = new PassThrough();
    source.write('start');
    await expectAbort(client().post(server.url).body(source), server, server.received);
    expect(source.destroyed).toBe(true);
    expect(isHttp2 ? server.requests[0].aborted : !server.requests[0].complete).toBe(true);
  });

  test('aborts while waiting for the answer', async () => {
    const server = await serve(hang);
    await expectAbort(client().get(server.url), server, server.received);
  });

  test('aborts while reading the body', async () => {
    const server = await serve((_request, response) => response.write('start'));
    const onProgress = vi.fn();
    await expectAbort(client().get(server.url).onDownloadProgress(onProgress), server, () =>
      vi.waitFor(() => expect(onProgress).toHaveBeenCalled()),
    );
  });
});

test('aborts a back-off, a token provider and middleware', async () => {
  const server = await serve(answer(503));
  const never = () => new Promise(() => {});
  await expectAbort(http.get(server.url).retry({ delay: 10_000 }), server, async () => {
    await server.received();
    await server.allEnded();
  });
  await expectAbort(http.get(server.url).bearerAuth(never), server);
  await expectAbort(http.get(server.url).use(never), server);
  expect(server.requests).toHaveLength(1);
});

test('any one of several signals cancels', async () => {
  const server = await serve(hang);
  const other = new AbortController();
  await expectAbort(http.get(server.url).signal(other.signal).signal(undefined), server, server.received);
  expect(getEventListeners(other.signal, 'abort')).toEqual([]);
});

test('10,000 requests share one signal with one listener, and leave none', async () => {
  const server = await serve();
  const warn = vi.spyOn(process, 'emitWarning');
  const { signal } = new AbortController();
  const builder = http
    .get(server.url)
    .pool(newPool({ connections: 16 }))
    .signal(signal);
  const sending = Array.from({ length: 10_000 }, () => builder.send());
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await Promise.all(sending);
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  expect(warn).not.toHaveBeenCalled();
});
