import { test } from 'vitest';
import { search } from './check.js';

test('each invariant applies often enough, and holds, in a short search', { timeout: 120_000 }, () =>
  search(1, { random: 125, perSituation: 16 }),
);
