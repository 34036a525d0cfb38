// `return()` and `throw()` while a `next()` waits, which is how graphql-yoga and `Readable.from()` cancel.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Limiter } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { failure, http, newPool } from '../support/helpers.js';
import { recordChannel } from '../support/scripted.js';
import { answer, hang, serve } from '../support/servers.js';

const DONE = { done: true, value: undefined };
const silentBody = (_, response) =>
  response.writeHead(200, { 'content-type': 'text/event-stream' }).write('\n');

const TERMINALS = [
  ['events()', (builder) => builder.events()],
  ['events() that reconnects', (builder) => builder.events({ reconnect: { delay: 1 } })],
  ['ndjson()', (builder) => builder.ndjson()],
  ['paginate()', (builder) => builder.paginate()],
];
const OF_RESPONSE = [
  ['events()', (response) => response.events()],
  ['ndjson()', (response) => response.ndjson()],
  ['body', (response) => response.body[Symbol.asyncIterator]()],
];

async function setUp(handler) {
  const [server, pool, limiter, mapper] = [
    await serve(handler),
    newPool(),
    new Limiter({ concurrency: 1 }),
    vi.fn(),
  ];
  const builder = http.pool(pool).limiter(limiter).mapError(mapper).retry({ delay: 20_000 }).get(server.url);
  const expectNothingLeft = async () => {
    expect([limiter.stats(), pool.stats().active]).toEqual([{ active: 0, queued: 0, paused: 0 }, 0]);
    await pool.close();
    expect(mapper).not.toHaveBeenCalled();
  };
  return { server, builder, expectNothingLeft };
}

describe.each(TERMINALS)('%s', (_, open) => {
  test.each([
    ['the headers', hang],
    ['the body', silentBody],
    ['a backoff', answer(503)],
  ])('ends at return() while it waits for %s', async (_, handler) => {
    const { server, builder, expectNothingLeft } = await setUp(handler);
    const items = open(builder);
    const waiting = items.next();
    await server.received();
    await sleep(30);
    expect([await items.return(), await waiting, await items.next()]).toEqual([DONE, DONE, DONE]);
    await expectNothingLeft();
    expect(server.requests).toHaveLength(1);
  });

  test('leaves a queue at throw(), which rejects with its own error', async () => {
    const { server, builder, expectNothingLeft } = await setUp(silentBody);
    const [holder, items, reason] = [await builder.stream(), open(builder), new Error('left')];
    const waiting = items.next();
    await sleep(10);
    expect([await failure(items.throw(reason)), await waiting]).toEqual([reason, DONE]);
    await holder[Symbol.asyncDispose]();
    await expectNothingLeft();
    expect(server.requests).toHaveLength(1);
  });

  test.each([undefined, new Error('gone')])(
    'closes when a Readable.from() around it is destroyed with %s',
    async (reason) => {
      const { server, builder, expectNothingLeft } = await setUp(silentBody);
      const readable = Readable.from(open(builder))
        .on('error', () => {})
        .resume();
      await server.received();
      await new Promise((resolve) => readable.destroy(reason).on('close', resolve));
      await expectNothingLeft();
    },
  );
});

test('events() ends at return() while it waits to reconnect', async () => {
  const { server, builder, expectNothingLeft } = await setUp(answer(200, {}, 'data: a\n\n'));
  const items = builder.events({ reconnect: { delay: 20_000 } });
  await items.next();
  const waiting = items.next();
  await sleep(30);
  expect([await items.return(), await waiting, server.requests.length]).toEqual([DONE, DONE, 1]);
  await expectNothingLeft();
});

test("paginate() ends at return() while it waits for the user's next()", async () => {
  const items = (await setUp()).builder.paginate({ next: () => new Promise(hang) });
  await items.next();
  const waiting = items.next();
  expect([await items.return(), await waiting]).toEqual([DONE, DONE]);
});

test('a network error given to throw() is not taken for a reason to reconnect', async () => {
  const { server, builder } = await setUp((_, response) => response.write('data: a\n\n'));
  const reason = await failure(http.get(server.url).timeout(1).send());
  const items = builder.events({ reconnect: { delay: 1 } });
  await items.next();
  expect(await failure(items.throw(reason))).toBe(reason);
});

test('a loop that is left in the body is no failure of its call', async () => {
  const [ends, { server, builder }] = [recordChannel('reqwright:request:end'), await setUp(silentBody)];
  const items = builder.events();
  items.next();
  await server.received();
  await sleep(30);
  await items.return();
  expect(ends).toMatchObject([{ status: 200, error: undefined }]);
});

describe.each(OF_RESPONSE)("a streamed response's %s", (name, open) => {
  test('ends at return() while it waits for the body', async () => {
    const { builder, expectNothingLeft } = await setUp(silentBody);
    const response = await builder.stream();
    const items = open(response);
    if (name === 'body') await items.next();
    const [waiting, closed] = [items.next(), once(response.body, 'close').catch(() => {})];
    await sleep(10);
    expect([await items.return(), await waiting]).toEqual([DONE, DONE]);
    await closed;
    await expectNothingLeft();
  });

  test('closes at return() before its first read', async () => {
    const { builder, expectNothingLeft } = await setUp(silentBody);
    const response = await builder.stream();
    await Promise.all([once(response.body, 'close').catch(() => {}), open(response).return()]);
    await expectNothingLeft();
  });
});
