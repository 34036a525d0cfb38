import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { http, problemsOf, scratchFolder } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

function digits() {
  const path = `${scratchFolder()}/digits`;
  writeFileSync(path, '0123456789');
  return path;
}

test.each([
  [{ start: 2, end: 5 }, '234'],
  [{ start: 7 }, '789'],
  [{ end: 1 }, '0'],
  [{ start: 8, end: 100 }, '89'],
  [{ start: 10 }, ''],
  [{ start: 0, end: 0 }, ''],
])('file() with %j sends "%s" with its length, on each attempt', async (part, text) => {
  const server = await serve(inTurn(answer(503), answer(200)));
  await http.retry({ delay: 1 }).put(server.url).file(digits(), part).send();
  expect(server.requests.map(({ body, headers }) => [String(body), headers['content-length']])).toEqual(
    Array(2).fill([text, String(text.length)]),
  );
});

test.each([
  [{ start: 11 }, "past the file's size of 10"],
  [{ start: 5, end: 4 }, 'past "end" of 4'],
  [{ start: -1 }, 'a whole number'],
  [{ end: '5' }, 'a whole number'],
])('file() refuses %j', (part, words) => {
  expect(problemsOf(http.put('http://127.0.0.1:1/').file(digits(), part))).toEqual([
    expect.stringContaining(words),
  ]);
});

test('a curl command does not send the whole file for a part', () => {
  expect(http.put('http://127.0.0.1:1/').file(digits(), { end: 1 }).build().toCurl()).not.toContain('digits');
});
