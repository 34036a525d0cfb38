import { expect, test } from 'vitest';
import { z } from 'zod';
import { failure, http, toArray } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';

const EVENTS = { 'content-type': 'text/event-stream' };
const streamOf = async (handler, builder = http) => builder.get((await serve(handler)).url).stream();

test('a streamed response gives its headers first, and then its events', async () => {
  const response = await streamOf(answer(200, { ...EVENTS, session: 's' }, 'id: 1\ndata: a\n\ndata: b\n\n'));
  expect([response.headers.get('session'), await toArray(response.events())]).toEqual([
    's',
    ['a', 'b'].map((data) => ({ event: 'message', data, id: '1' })),
  ]);
});

test("a streamed response's ndjson() checks each line, and its errors are mapped once", async () => {
  const builder = http.mapError((error) => new Error(`mapped ${error.code} of ${error.received.status}`));
  const [response, values] = [await streamOf(answer(200, {}, '1\n\n2\n"three"\n'), builder), []];
  expect([(await failure(toArray(response.ndjson(z.number()), values))).message, values]).toEqual([
    'mapped VALIDATION of 200',
    [1, 2],
  ]);
});

test.each([
  ['another content type', { 'content-type': 'application/json' }, (response) => response.events(), 'DECODE'],
  ['an event past its limit', EVENTS, (response) => response.events({ maxEventSize: 3 }), 'TOO_LARGE'],
  [
    'a line past its limit',
    EVENTS,
    (response) => response.ndjson(undefined, { maxLineSize: 3 }),
    'TOO_LARGE',
  ],
  [
    'an option that only the terminal has',
    EVENTS,
    (response) => response.events({ reconnect: true }),
    'INVALID_REQUEST',
  ],
  [
    'a body that has been read',
    EVENTS,
    (response) => response.text().then(() => response.events()),
    'INVALID_REQUEST',
  ],
])('a streamed response refuses %s, and closes', async (_, headers, open, code) => {
  const response = await streamOf(answer(200, headers, 'data: long\n\n'));
  expect([(await failure(toArray(await open(response)))).code, response.body.destroyed]).toEqual([
    code,
    true,
  ]);
});

test('a streamed response gives all events after middleware has read its body', async () => {
  const builder = http.use((_, next) => next().then((response) => response.text().then(() => response)));
  expect(await toArray((await streamOf(answer(200, EVENTS, 'data: a\n\n'), builder)).events())).toHaveLength(
    1,
  );
});

test('events() reads a stream that has no content type', async () => {
  const server = await serve(answer(200, {}, 'data: a\n\n'));
  expect(await toArray(http.get(server.url).events())).toMatchObject([{ data: 'a' }]);
});

test.each([
  ['application/json', 'text/event-stream, application/json'],
  ['application/json, Text/Event-Stream;q=0.5', 'application/json, Text/Event-Stream;q=0.5'],
  [undefined, undefined],
])('events() sends accept(%s) as %s', async (given, sent) => {
  const server = await serve(answer(204));
  await toArray(http.accept(given).get(server.url).events());
  expect(server.requests[0].headers.accept).toBe(sent);
});

test('events() refuses a body that has neither a content type nor an event', async () => {
  const server = await serve(answer(200, {}, '{"error":"no"}'));
  expect((await failure(toArray(http.get(server.url).events()))).code).toBe('DECODE');
});
