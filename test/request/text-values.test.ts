import { describe, expect, test } from 'vitest';
import { http, problemsOf } from '../support/helpers.js';

const A = 'http://127.0.0.1:1';

class WithJson {
  #value;
  constructor(value) {
    this.#value = value;
  }
  toJSON() {
    return this.#value;
  }
  toString() {
    return 'for debugging';
  }
}
class WithText {
  shown = 'for debugging';
  toString() {
    return 'a b';
  }
}
class Hidden {
  #id = 7;
  is(id) {
    return id === this.#id;
  }
}
class OnlyGetters {
  get id() {
    return 7;
  }
}

const bodyOf = async (builder) => String(Buffer.from(await builder.build().bytes()));

describe.each([
  [
    'a query',
    (value) => http.get(A).query({ v: value }),
    (b) => new URL(b.build().url).searchParams.get('v'),
  ],
  [
    'an array in a query',
    (value) => http.get(A).query({ v: [value] }),
    (b) => new URL(b.build().url).searchParams.get('v'),
  ],
  [
    'a form',
    (value) => http.post(A).form({ f: { v: value } }),
    async (b) => new URLSearchParams(await bodyOf(b)).get('f[v]'),
  ],
  [
    'a multipart field',
    (value) => http.post(A).multipart({ v: value }),
    async (b) => (await bodyOf(b)).split('\r\n')[3],
  ],
  [
    'a path',
    (value) => http.get(`${A}/{v}`, { v: value }),
    (b) => decodeURIComponent(b.build().url.slice(A.length + 1)),
  ],
  ['a header', (value) => http.get(A).header('v', value), (b) => b.build().headers.get('v')],
])('in %s', (_, write, read) => {
  test.each([
    [new WithJson('a b'), 'a b'],
    [new WithJson(7), '7'],
    [new (class extends WithText {})(), 'a b'],
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    [new URL(A), `${A}/`],
    [false, 'false'],
    [7n, '7'],
  ])('%o is written as %j', async (value, text) => {
    expect(await read(write(value))).toBe(text);
  });

  test.each([new Hidden(), new OnlyGetters(), new WithJson(undefined), new Map()])(
    '%o is refused, not dropped',
    (value) => {
      expect(problemsOf(write(value))).toHaveLength(1);
    },
  );

  test('a value is taken at the step', async () => {
    const value = { text: 'early', toJSON: () => value.text };
    const builder = write(value);
    value.text = 'late';
    expect(await read(builder)).toBe('early');
  });
});

test('a data class is a record, as is what toJSON() makes one', () => {
  class Filter {
    constructor(values) {
      Object.assign(this, values);
    }
    describe() {}
  }
  const queryOf = (values) => decodeURIComponent(new URL(http.get(A).query(values).build().url).search);
  expect(queryOf({ f: new Filter({ a: 1, toString: 'data' }), g: new WithJson({ b: 2 }) })).toBe(
    '?f[a]=1&f[toString]=data&g[b]=2',
  );
  expect([queryOf(new WithJson({ a: 1 })), queryOf(new Filter({}))]).toEqual(['?a=1', '']);
  expect(problemsOf(http.get(A).query(new Hidden()))).toEqual([expect.stringContaining('cannot be seen')]);
  expect(problemsOf(http.post(A).json({ owner: new Hidden() }))).toEqual([
    expect.stringContaining('cannot be seen'),
  ]);
});

test('a Date in a header that holds dates is an HTTP date', () => {
  expect(http.get(A).header('If-Modified-Since', new Date(0)).build().headers.get('if-modified-since')).toBe(
    'Thu, 01 Jan 1970 00:00:00 GMT',
  );
});

test('an object that keeps its state out of sight is refused as a query value', () => {
  const states = new WeakMap();
  class Id {
    equals(other) {
      return states.get(this) === states.get(other);
    }
  }
  for (const id of [new Id(), Object.create({ value: 7 })])
    expect(problemsOf(http.delete(A).query({ id }))).toEqual([expect.stringContaining('cannot be seen')]);
});

test.each([
  ['Symbol.toPrimitive', { [Symbol.toPrimitive]: () => 'seven' }, 'id=seven'],
  ['a toJSON() that gives a Date', { toJSON: () => new Date(0) }, 'id=1970-01-01T00%3A00%3A00.000Z'],
  [
    'a toJSON() that gives the object itself',
    {
      a: 1,
      toJSON() {
        return this;
      },
    },
    'id%5Ba%5D=1',
  ],
])('a value is written by %s', (_, id, query) => {
  expect(http.get(A).query({ id }).build().url.split('?')[1]).toBe(query);
});
