import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { failure, http, newPool, TERMINALS } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';

const BODY = 'whole '.repeat(50_000);

describe.each(TERMINALS)('under %s', (terminal, read) => {
  describe.each([
    ['text()', (response) => response.text()],
    ['its stream', (response) => (response.body ? text(response.body) : response.text())],
  ])('a body that is read through %s', (_, peek) => {
    const peeking = (seen) => async (response) => void seen.push(await peek(response));

    test('by each middleware still reaches the caller', async () => {
      const seen = [];
      const middleware = (request, next) =>
        next(request).then((response) => peeking(seen)(response).then(() => response));
      const builder = http.get((await serve(answer(200, {}, BODY))).url);
      seen.push(await read(builder.use(middleware).use(middleware)));
      expect(seen).toEqual([BODY, BODY, BODY]);
    });

    test.skipIf(terminal === 'download()')(
      'by reauthorize and shouldRetry still reaches the caller',
      async () => {
        const seen = [];
        const look = ({ response }) => peeking(seen)(response);
        const builder = http.get((await serve(answer(401, {}, BODY))).url).acceptStatus(401);
        seen.push(
          await read(
            builder
              .auth({ authorize: (request) => request, reauthorize: (_, challenge) => look(challenge) })
              .retry({ shouldRetry: look }),
          ),
        );
        expect(seen).toEqual([BODY, BODY, BODY]);
      },
    );
  });

  test.each([
    ['read(4)', (body) => once(body, 'readable').then(() => body.read(4))],
    ['a loop that it leaves', (body) => body.find(() => true)],
    ['a listener, without waiting', (body) => body.on('data', () => {}) && sleep(5)],
  ])('a body of which middleware takes a part through %s still reaches the caller', async (_, peek) => {
    const middleware = async (request, next) => {
      const response = await next(request);
      if (response.body) await peek(response.body);
      return response;
    };
    const builder = http.get((await serve(answer(200, {}, BODY))).url);
    expect((await read(builder.use(middleware).use(middleware))) === BODY).toBe(true);
  });

  test('a progress listener that never settles causes no timeout, and no second request', async () => {
    const server = await serve();
    const builder = http.get(server.url).timeout({ total: 800, attempt: 500, idle: 500 }).retry({ delay: 0 });
    expect(await read(builder.onDownloadProgress(() => new Promise(() => {})))).toBe('ok');
    expect(server.requests).toHaveLength(1);
  });

  test.each([0, 20])(
    "a progress listener's promise that is rejected after %i ms fails the call",
    async (delay) => {
      const mine = new Error('mine');
      const listener = () => sleep(delay).then(() => Promise.reject(mine));
      const builder = http.get((await serve()).url);
      expect(await failure(read(builder.onDownloadProgress(listener)))).toBe(mine);
      expect(await read(builder.onDownloadProgress(() => sleep(delay)))).toBe('ok');
    },
  );
});

test("middleware's listener sees all of a body that the caller streams", async () => {
  const seen = [];
  const observe = async (request, next) => {
    const response = await next(request);
    response.body.on('data', (chunk) => seen.push(chunk));
    return response;
  };
  const { body } = await http
    .get((await serve(answer(200, {}, BODY))).url)
    .use(observe)
    .stream();
  expect([(await text(body)).length, Buffer.concat(seen).length]).toEqual([BODY.length, BODY.length]);
});

test("an upload listener's rejected promise fails the call", async () => {
  const mine = new Error('mine');
  const listener = () => sleep(50).then(() => Promise.reject(mine));
  expect(
    await failure(
      http
        .post((await serve()).url)
        .text('a')
        .onUploadProgress(listener)
        .send(),
    ),
  ).toBe(mine);
});

test('shouldRetry can use the one connection, while a large error has not been read', async () => {
  const server = await serve((request, response) =>
    response.writeHead(request.url === '/' ? 503 : 200).end(BODY),
  );
  const api = http
    .pool(newPool({ connections: 1 }))
    .baseUrl(server.url)
    .timeout(3000);
  const shouldRetry = async () => !(await api.get('/health').send()).ok;
  expect(await (await api.retry({ shouldRetry }).toFetch()('/')).text()).toBe(BODY);
});
