import type { Next, Stage } from '../call/call.js';
import type { Settings } from '../call/settings.js';
import { auth } from './auth.js';
import { breaker } from './breaker.js';
import { cache } from './cache/cache.js';
import { cookies } from './cookies.js';
import { deadline } from './deadline.js';
import { exchange } from './exchange.js';
import { hedge } from './hedge.js';
import { limiter } from './limiter.js';
import { middleware } from './middleware/middleware.js';
import { redirect } from './redirect.js';
import { retry } from './retry/retry.js';

/** The stages, outermost first, each with the settings that call for it. `exchange` always comes last. */
const STAGES: readonly { run: Stage; isUsed(settings: Settings): boolean }[] = [
  { run: deadline, isUsed: ({ timeouts }) => timeouts.total !== Infinity },
  { run: middleware, isUsed: (settings) => settings.middleware.length > 0 },
  {
    run: retry,
    // It also earns the retry budget, from which hedges are spent.
    isUsed: (settings) => (settings.retry ?? settings.timeouts.attempt ?? settings.hedge) !== undefined,
  },
  { run: redirect, isUsed: ({ redirects }) => redirects !== 'manual' },
  { run: auth, isUsed: (settings) => settings.auth !== undefined },
  { run: cookies, isUsed: ({ jar }) => jar !== undefined },
  { run: cache, isUsed: (settings) => settings.cache !== undefined },
  { run: hedge, isUsed: (settings) => settings.hedge !== undefined },
  { run: breaker, isUsed: (settings) => settings.breaker !== undefined },
  { run: limiter, isUsed: (settings) => settings.limiter !== undefined },
];

/** Indexed by a bit for each stage. */
const pipelines: Next[] = [];

/** Runs only the stages that a call's settings use. Each combination is put together once. */
export const pipeline: Next = (request, call, scope) => pipelineFor(call.settings)(request, call, scope);

function pipelineFor(settings: Settings): Next {
  let combination = 0;
  for (const stage of STAGES) combination = combination * 2 + Number(stage.isUsed(settings));
  pipelines[combination] ??= STAGES.filter((stage) => stage.isUsed(settings)).reduceRight<Next>(
    (next, { run }) =>
      (request, call, scope) =>
        run(request, call, scope, next),
    exchange,
  );
  return pipelines[combination] as Next;
}
