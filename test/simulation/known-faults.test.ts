// The smallest scenarios in which the library is known to break an invariant. No invariant exempts them.
// When a fault is mended its test fails here. Then move the scenario to `situations.ts`.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check } from './check.js';
import { simulate } from './run.js';
import { scenariosOf } from './scenario.js';

const FAULTS = [
  {
    fault: 'after a read of the store has hung, a burst of writes all go to the store',
    invariant: 'commands do not pile up at a store that hangs',
    features: { cache: 'store' },
    world: { storeTroubles: [{ at: 0, length: 5000, kind: 'hang' }] },
    batches: [{}, { at: 1300, count: 9, method: 'PUT' }],
  },
  {
    fault:
      'a call waits for another variant, and then for a request whose new cookie keeps it from being shared',
    invariant: 'a cache makes no call fail, and slows none but by its store',
    features: { cache: 'memory', cookies: true },
    world: { varies: true, latency: 600 },
    batches: [{ language: 'fr' }, { at: 50, count: 2 }],
  },
];

for (const { fault, invariant, ...situation } of FAULTS)
  test(`a known fault is still there: ${fault}`, async () => {
    const [scenario] = fc.sample(scenariosOf(situation), { seed: 1, numRuns: 1 });
    await expect(check(invariant, await simulate(scenario))).rejects.toThrow(`Broken: ${invariant}`);
  });
