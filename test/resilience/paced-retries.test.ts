import { Limiter } from 'reqwright';
import { expect, test } from 'vitest';
import { failure, http, newPool } from '../support/helpers.js';
import { answer, serve } from '../support/servers.js';

test.each([
  ['spend none of the retry budget behind a limiter', new Limiter(), 4],
  ['spend the retry budget without a limiter', undefined, 2],
])('retries of a 429 that states its wait %s', async (_, limiter, attempts) => {
  const server = await serve(answer(429, { 'retry-after-ms': 5 }));
  const pool = newPool({ retryBudget: { burst: 1, perSecond: 0.001 } });
  const error = await failure(http.pool(pool).limiter(limiter).retry(3).get(server.url).send());
  expect(error.attempts).toBe(attempts);
});
