import { readFileSync } from 'node:fs';
import { segments } from 'reqwright';
import { expect, test } from 'vitest';
import { API, handlers } from '../../mocks/handlers.js';
import { http, printed, problemsOf } from '../support/helpers.js';

const A = 'http://127.0.0.1';

test.each([
  ['space', 'a=1%20b%2Cc', 'b c'],
  ['pipe', 'a=1%7Cb%2Cc', 'b|c'],
])('arrays: %s', (arrays, query, ambiguous) => {
  expect(
    http
      .get(A)
      .query({ a: [1, 'b,c'], none: [] }, { arrays })
      .build().url,
  ).toBe(`${A}/?${query}`);
  expect(problemsOf(http.get(A).query({ a: [ambiguous] }, { arrays }))).toEqual([
    expect.stringContaining('would split it'),
  ]);
});

test.each([
  [[1, 'a,b', 'c/d'], '1,a%2Cb,c%2Fd'],
  [segments('a b/%2e%2e/c?d#e\\f'), 'a%20b/%252e%252e/c%3Fd%23e%5Cf'],
])('the path parameter %j is %s', (value, path) => {
  expect(http.get(`${A}/x/{value}/y`, { value }).build().url).toBe(`${A}/x/${path}/y`);
});

test.each([
  [[]],
  [['..']],
  [[1, undefined]],
  [[[1]]],
  ...['', '/a', 'a/', 'a//b', 'a/./b', '../a', undefined].map((text) => [segments(text)]),
])('the path parameter %j is refused', (value) => {
  expect(problemsOf(http.get(`${A}/{value}`, { value }))).toEqual([expect.stringContaining('{value}')]);
});

test('neither can end a host, and a secret in either is masked', () => {
  for (const value of [segments('evil/a'), ['a', 'b']])
    expect(problemsOf(http.get('http://{value}.localhost', { value }))).toEqual([
      expect.stringContaining('part of the host'),
    ]);
  for (const token of [segments('hunter2 a/hunter2 b'), ['hunter2 a', 'hunter2 b']])
    expect(printed(http.get(`${A}/{token}`, { token }).build())).not.toContain('hunter2');
});

test('openapi() gives the same builder', () => {
  expect(http.openapi()).toBe(http);
});

test("the example API's types have each of its handlers", () => {
  const types = readFileSync('mocks/schema.d.ts', 'utf8').split('export type webhooks')[0];
  const described = types
    .split(/^ {2}(?='\/)/m)
    .slice(1)
    .flatMap((item) =>
      [...item.matchAll(/^ {4}(get|post|put|patch|delete): /gm)].map(
        ([, method]) => `${method} ${item.split("'")[1]}`,
      ),
    );
  const handled = handlers.map(
    ({ info }) => `${info.method.toLowerCase()} ${info.path.replace(API, '').replace(/:(\w+)/, '{$1}')}`,
  );
  expect(described.sort()).toEqual(handled.sort());
});
