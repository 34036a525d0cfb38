import type { Next, Stage } from '../call/attempt.js';
import type { BodyMode, Build, CallTerms } from '../call/run.js';
import { run } from '../call/run.js';
import { DEFAULT_TOTAL_TIMEOUT, type Settings } from '../call/settings.js';
import { auth } from './auth.js';
import { cookies } from './cookies.js';
import { deadline } from './deadline.js';
import { exchange } from './exchange.js';
import { attemptMiddleware, middleware } from './middleware/middleware.js';
import { redirect } from './redirect.js';
import { retry } from './retry/retry.js';
import { attemptTimeout, totalTimeout } from './timeouts.js';

/** The stages that these settings call for, outermost first. This is the only place where a stage gets settings. */
export function pipeline(settings: Settings): Next {
  const { total = DEFAULT_TOTAL_TIMEOUT, attempt = Infinity } = settings.timeouts;
  const stages = [
    total !== Infinity && totalTimeout(total),
    settings.deadline !== Infinity && deadline(settings.deadline),
    settings.middleware.length > 0 && middleware(settings.middleware),
    settings.retry && retry(settings.retry),
    attempt !== Infinity && attemptTimeout(attempt),
    settings.attemptMiddleware.length > 0 && attemptMiddleware(settings.attemptMiddleware),
    settings.redirects !== 'manual' && redirect(settings.redirects),
    settings.auth.length > 0 && auth(settings.auth),
    settings.jar && cookies(settings.jar, !settings.removedHeaders.includes('cookie')),
    settings.cache && coalescingGroupStage(settings),
    settings.cache,
    settings.hedge,
    settings.breaker,
    settings.limiter?.stage,
  ];
  return stages.reduceRight(linked, exchange(settings.tracer));
}

/** Makes a call through the pipeline. A call that is part of a larger job gets that job's terms. */
export function makeCall<Mode extends BodyMode>(
  settings: Settings,
  build: Build,
  mode: Mode,
  terms?: CallTerms,
) {
  return run(pipeline(settings), settings, build, mode, terms);
}

/** Coalescing calls with different settings would make a call wait for the wrong limiter, or lose its hedge. */
function coalescingGroupStage({ limiter, hedge }: Settings): Stage | undefined {
  const coalescingGroup = (limiter?.id ?? '') + (hedge ? '+' : '');
  return coalescingGroup
    ? (request, attempt, next) => next(request, attempt.with({ coalescingGroup }))
    : undefined;
}

function linked(next: Next, stage: Stage | false | undefined): Next {
  return stage ? (request, attempt) => stage(request, attempt, next) : next;
}
