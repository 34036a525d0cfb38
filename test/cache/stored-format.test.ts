import { readFileSync } from 'node:fs';
import { HttpCache } from 'reqwright';
import { expect, test } from 'vitest';
import { http } from '../support/helpers.js';

// The file is what a store held. It is never written anew: users' stores hold the like.
test('an entry of version 1 is found and read whole', async () => {
  const store = new Map(JSON.parse(readFileSync('test/cache/stored-version-1.json', 'utf8')));
  const response = await http
    .cache(new HttpCache({ store }))
    .bearerAuth('token')
    .header('cache-control', 'only-if-cached, max-stale')
    .get('http://127.0.0.1:18099/users?page=1')
    .send();
  expect([response.status, response.headers.get('vary'), await response.text()]).toEqual([
    200,
    'accept',
    'café',
  ]);
});
