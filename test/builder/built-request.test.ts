import assert from 'node:assert';
import { expect, test } from 'vitest';
import { http, printed } from '../support/helpers.js';

const post = http.post('http://127.0.0.1/');
const blob = new Blob(['a']);

const RECIPES = [
  (b) => b,
  (b) => b.method('PUT'),
  (b) => b.query({ token: 'hunter2-a' }),
  (b) => b.query({ token: 'hunter2-b' }),
  (b) => b.bearerAuth('hunter2-a'),
  (b) => b.bearerAuth('hunter2-b'),
  (b) => b.json(1),
  (b) => b.json(2),
  (b) => b.multipart({ a: 1 }),
  (b) => b.multipart({ a: 2 }),
  (b) => b.body(blob),
  (b) => b.file('package.json'),
];

test('two built requests are equal exactly if they would send the same', () => {
  for (const first of RECIPES) {
    for (const second of RECIPES) {
      const [a, b] = [first(post).build(), second(post).build()];
      if (first === second) expect(a).toEqual(b);
      else expect(a).not.toEqual(b);
    }
  }
});

test('the difference shows no secret', () => {
  const [a, b] = ['hunter2-a', 'hunter2-b'].map((token) => post.bearerAuth(token).build());
  for (const compare of [() => assert.deepStrictEqual(a, b), () => expect(a).toEqual(b)]) {
    expect(compare).toThrow(expect.toSatisfy((error) => !printed(error).includes('hunter2')));
  }
});
