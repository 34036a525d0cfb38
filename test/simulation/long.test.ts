import { test } from 'vitest';
import { search } from './check.js';

test.each([2, 3, 4])('the invariants hold in a long search from seed %i', { timeout: 600_000 }, (seed) =>
  search(seed, { random: 2000, perSituation: 60 }),
);
