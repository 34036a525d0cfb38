// Checks random scenarios against the invariants, and counts the scenarios in which each invariant applied.
//
// An invariant is an object of three functions:
// - `subjects(run)` gives the calls, requests or pairs to check, or a falsy value if the scenario is exempt.
// - `holds(subject, run)` is the check. Every subject has to pass it.
// - `isAtRisk(subject, run)` says whether the subject met the situation that the invariant is about. Leave it out
//   if every subject has. It never excuses a subject, and only decides whether the scenario counts.
import { inspect } from 'node:util';
import fc from 'fast-check';
import { formatCounts, requireMinimum } from './counts.js';
import { BREAKER } from './invariants/breaker.js';
import { CACHE } from './invariants/cache.js';
import { CALLS } from './invariants/calls.js';
import { COMPARISONS } from './invariants/comparisons.js';
import { OVERLOAD } from './invariants/overload.js';
import { REFRESH_TOKENS } from './invariants/refresh-tokens.js';
import { REPEATS } from './invariants/repeats.js';
import { STORES } from './invariants/stores.js';
import { TOKENS } from './invariants/tokens.js';
import { WAITING } from './invariants/waiting.js';
import { WRITES } from './invariants/writes.js';
import { simulate } from './run.js';
import { randomScenarios, scenariosOf } from './scenario.js';
import { SITUATIONS } from './situations.js';

export const INVARIANTS = {
  ...CALLS,
  ...REPEATS,
  ...WAITING,
  ...OVERLOAD,
  ...BREAKER,
  ...CACHE,
  ...WRITES,
  ...STORES,
  ...TOKENS,
  ...REFRESH_TOKENS,
  ...COMPARISONS,
};

/** Throws if the run breaks the invariant. Returns true if the invariant applied to the run. */
export async function check(name, run) {
  const { subjects, holds, isAtRisk = () => true } = INVARIANTS[name];
  const checked = (await subjects(run)) || [];
  for (const subject of checked)
    if (!holds(subject, run)) throw new Error(`Broken: ${name}\n${inspect(subject, { depth: 2 })}`);
  return checked.some((subject) => isAtRisk(subject, run));
}

/**
 * Runs `perSituation` scenarios of each situation, and then `random` others. A fixed share for each situation keeps the
 * counts steady from seed to seed. A failure is thrown before any count is used, so shrinking cannot inflate them.
 *
 * `INVARIANT="<name>"` checks one invariant alone, and `RUNS` scales all shares to about that total. Both are for
 * debugging, so both lift the minimum.
 */
export async function search(seed, { random, perSituation }) {
  const { INVARIANT, RUNS, SEED = seed } = process.env;
  if (INVARIANT && !INVARIANTS[INVARIANT]) throw new Error(`No invariant is named "${INVARIANT}"`);
  const names = INVARIANT ? [INVARIANT] : Object.keys(INVARIANTS);
  const counts = new Map(names.map((name) => [name, 0]));
  const checkAll = async (scenario) => {
    const run = await simulate(scenario);
    for (const name of names) if (await check(name, run)) counts.set(name, counts.get(name) + 1);
  };

  const shares = [
    ...Object.values(SITUATIONS).map((situation) => [scenariosOf(situation), perSituation]),
    [randomScenarios, random],
  ];
  const planned = shares.reduce((sum, [, share]) => sum + share, 0);
  let total = 0;
  for (const [scenarios, share] of shares) {
    const numRuns = Math.ceil((share * Number(RUNS ?? planned)) / planned);
    await fc.assert(fc.asyncProperty(scenarios, checkAll), {
      seed: Number(SEED),
      numRuns,
      includeErrorInReport: true,
    });
    total += numRuns;
  }
  console.log(`Of ${total} scenarios from seed ${SEED}, each invariant applied to:\n${formatCounts(counts)}`);
  if (!INVARIANT && !RUNS) requireMinimum(counts);
}
