// Methods that the user declares safe to repeat.
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { failure, http, problemsOf } from '../support/helpers.js';
import { answer, hang, inTurn, serve } from '../support/servers.js';

const retrying = http.retry({ delay: 1 });
const POST = { methods: ['post'] };

async function outcomeOf(builder, handler = answer(503), send = (each) => each.send()) {
  const server = await serve(handler);
  const error = await failure(send(builder.url(server.url)));
  return { count: server.requests.length, message: error.message };
}

test.each([
  ['a listed method', retrying.retry(POST).method('POST'), 3],
  ['a listed method, after a step that sets only the limit', retrying.retry(POST).retry(1).method('POST'), 2],
  ['a method that is safe anyway', retrying.retry(POST).method('PUT'), 3],
  ['another method', retrying.retry(POST).method('PATCH'), 1],
  ['a method that a later list leaves out', retrying.retry(POST).retry({ methods: [] }).method('POST'), 1],
  ['a method that only hedge() lists', retrying.hedge(POST).method('POST'), 1],
  ['a listed method with a stream', retrying.retry(POST).body(Readable.from('a')), 1],
])('retry() sends %s %#', async (_, builder, count) => {
  expect((await outcomeOf(builder)).count).toBe(count);
});

test.each([
  ['a listed method', http.hedge({ delay: 10, ...POST }), 2],
  ['a method that only retry() lists', http.hedge({ delay: 10 }).retry(POST), 1],
])('hedge() sends %s %#', async (_, builder, count) => {
  expect((await outcomeOf(builder.timeout(300).method('POST'), hang)).count).toBe(count);
});

test('neither list applies to the request that starts a job, and its status requests are still retried', async () => {
  const builder = retrying
    .retry(POST)
    .hedge({ delay: 10, ...POST })
    .method('POST');
  const slow = (_, response) => setTimeout(() => response.writeHead(503).end(), 100);
  const poll = (each) => each.poll({ delay: 1 });
  expect(await outcomeOf(builder, slow, poll)).toEqual({
    count: 1,
    message: expect.stringMatching(/idempotencyKey\(\)$/),
  });
  expect(
    (await outcomeOf(builder.hedge(false), inTurn(answer(202, { location: '/1' }), answer(503)), poll)).count,
  ).toBe(4);
});

test.each([
  [
    'shouldRetry',
    retrying.retry({ shouldRetry: () => true }).method('POST'),
    409,
    "retry({ methods: ['POST'] })",
  ],
  ['a transient status', retrying.method('PATCH'), 503, 'not retried, as a PATCH is not safe to repeat'],
  ['a stream', retrying.method('PUT').body(Readable.from('a')), 503, 'a function that makes the stream'],
])('the message says why a request with %s was not retried', async (_, builder, status, words) => {
  expect((await outcomeOf(builder, answer(status))).message).toContain(words);
});

test('the message says nothing of a retry that was not due', async () => {
  expect((await outcomeOf(retrying.method('POST'), answer(400))).message).not.toContain('retried');
  expect((await outcomeOf(http.retry(0).method('POST'))).message).not.toContain('retried');
});

test('a list that is no array of methods is refused', () => {
  const builder = http
    .retry({ methods: 'POST' })
    .hedge({ methods: ['PO ST'] })
    .get('http://127.0.0.1:1/');
  expect(problemsOf(builder)).toEqual(Array(2).fill(expect.stringContaining('an array of methods')));
});
