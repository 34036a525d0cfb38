import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { failure, receiving, toArray } from '../support/helpers.js';

test.each([
  ['zod', z.object({ ids: z.array(z.string().transform(Number)) })],
  ['async zod', z.object({ ids: z.array(z.string().transform(async (id) => Number(id))) })],
  ['valibot', v.object({ ids: v.array(v.pipe(v.string(), v.transform(Number))) })],
  [
    'async valibot',
    v.objectAsync({
      ids: v.arrayAsync(
        v.pipeAsync(
          v.string(),
          v.transformAsync(async (id) => Number(id)),
        ),
      ),
    }),
  ],
])('%s gives its output, or VALIDATION with the paths', async (_, schema) => {
  const [good, bad] = ['{"ids":["1"]}', '{"ids":["1",2]}'];
  expect(await receiving([good]).send().json(schema)).toEqual({ ids: [1] });
  const error = await failure(receiving([bad]).send().json(schema));
  expect(error).toMatchObject({
    name: 'ValidationError',
    code: 'VALIDATION',
    message: expect.stringContaining('ids.1: '),
  });
  expect(error.issues).toHaveLength(1);

  const seen = [];
  expect((await failure(toArray(receiving([`${good}\n${bad}`]).ndjson(schema), seen))).message).toMatch(
    /line 2 .* ids\.1: /,
  );
  expect(seen).toEqual([{ ids: [1] }]);
});

test('something other than a schema is refused', async () => {
  expect((await failure(receiving(['1']).send().json({}))).message).toContain('Standard Schema');
});

test('jsonParser() keeps a 64-bit id', async () => {
  const builder = receiving(['9007199254740993']).jsonParser(BigInt);
  expect(await builder.send().json()).toBe(9007199254740993n);
  expect(await toArray(builder.ndjson())).toEqual([9007199254740993n]);
  expect((await failure(receiving(['x']).jsonParser(BigInt).send().json())).code).toBe('DECODE');
});
