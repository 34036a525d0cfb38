// The manual's middleware, on the bad days that it is written for.
import { readFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { CircuitBreaker, HttpCache } from 'reqwright';
import { expect, test } from 'vitest';
import { failure, http } from '../support/helpers.js';
import { answer, inTurn, serve } from '../support/servers.js';

const PER_ATTEMPT = { per: 'attempt' };

/** The value of a name that an example declares before it makes its call. */
function recipe(name) {
  const blocks = [...readFileSync('docs/middleware.md', 'utf8').matchAll(/^```ts\n(.*?)^await api/gms)];
  const [, source] = blocks.find(([, code]) => code.includes(` ${name}`));
  return new Function(`${transformSync(source, { loader: 'ts' }).code}; return ${name};`)();
}

test('a call falls back to another region after a 503, and at once while the circuit is open', async () => {
  const [down, up] = [await serve(answer(503)), await serve()];
  const builder = http
    .retry({ delay: 1 })
    .bearerAuth('t')
    .breaker(new CircuitBreaker({ failures: 1 }))
    .use(recipe('fallBackTo')(up.url), PER_ATTEMPT)
    .get(`${down.url}//a?b=1`);
  expect([(await builder.send()).attempts, (await builder.send()).attempts, down.requests.length]).toEqual([
    2, 1, 1,
  ]);
  expect(up.requests.map(({ url, headers }) => [url, headers.authorization])).toEqual(
    Array(2).fill(['//a?b=1', 'Bearer t']),
  );
});

test('each attempt tells the upstream the time that is left then', async () => {
  const server = await serve(inTurn(answer(503, { 'retry-after': '0.1' }), answer(200)));
  const builder = http.retry(1).use(recipe('sendTimeLeft'), PER_ATTEMPT).get(server.url);
  await builder.timeout(20_000).send();
  await builder.timeout(Infinity).send();
  const [first, second, unlimited] = server.requests.map(({ headers }) => headers['x-timeout-ms']);
  expect([first > 10_000 && first <= 20_001, first - second >= 95, unlimited]).toEqual([
    true,
    true,
    undefined,
  ]);
});

test('a 200 that reports a failure is retried past the cache, and fails the call if it persists', async () => {
  const cacheable = (body) =>
    answer(200, { 'cache-control': 'max-age=60', 'content-type': 'application/json' }, body);
  const server = await serve(
    inTurn(cacheable('{"error":"busy"}'), cacheable('{}'), cacheable('{"error":"busy"}')),
  );
  const api = http
    .retry({ delay: 1 })
    .cache(new HttpCache())
    .use(recipe('retryIfBusy'), PER_ATTEMPT)
    .baseUrl(server.url);
  expect([await api.send().json(), (await api.send()).cacheStatus]).toEqual([{}, 'hit']);
  expect(await failure(api.get('/other').send())).toMatchObject({ status: 503, attempts: 3, reason: 'busy' });
});
