import { cacheStateOf, type HttpCache } from '../../cache/http-cache.js';
import { breakerStateOf, type CircuitBreaker } from '../../resilience/circuit-breaker.js';
import { HEDGE_RULES, type HedgeOptions, HedgePolicy } from '../../resilience/hedge-policy.js';
import { type Limiter, limiterStateOf } from '../../resilience/limiter/limiter.js';
import { check, checkOptions, type Rule } from '../../values.js';
import type { Recorder } from '../draft.js';

const LIMITER: Rule = [(value) => limiterStateOf(value) !== undefined, 'a Limiter'];
const BREAKER: Rule = [(value) => breakerStateOf(value) !== undefined, 'a CircuitBreaker'];
const CACHE: Rule = [(value) => cacheStateOf(value) !== undefined, 'an HttpCache'];

export const cache: Recorder<HttpCache | undefined> = (draft, problems, given) => {
  if (given === undefined || check('the cache', given, CACHE, problems)) draft.cache = cacheStateOf(given);
};

export const limiter: Recorder<Limiter | undefined> = (draft, problems, given) => {
  if (given === undefined || check('the limiter', given, LIMITER, problems))
    draft.limiter = limiterStateOf(given);
};

export const breaker: Recorder<CircuitBreaker | undefined> = (draft, problems, given) => {
  if (given === undefined || check('the breaker', given, BREAKER, problems))
    draft.breaker = breakerStateOf(given);
};

export const hedge: Recorder<HedgeOptions | boolean | undefined> = (draft, problems, given = true) => {
  draft.hedge =
    given === false
      ? undefined
      : new HedgePolicy(given === true ? {} : checkOptions('hedge()', given, HEDGE_RULES, problems));
};
