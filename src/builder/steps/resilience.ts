import { hedgeStage } from '../../stages/hedge/hedge.js';
import { HEDGE_RULES, type HedgeOptions } from '../../stages/hedge/policy.js';
import { STATE } from '../../util/builds.js';
import { checkOptions, describe } from '../../util/values.js';
import type { Draft, Recorder } from '../draft.js';

/** An object that calls share, such as a pool or a limiter. */
export interface Shared<Name extends keyof Draft> {
  [STATE]?(): Pick<Draft, Name>;
}

/** The recorder of a step that takes such an object, and stores its state. */
export function shared<Name extends keyof Draft>(
  name: Name,
  className: string,
): Recorder<Shared<Name> | undefined> {
  return (draft, problems, given) => {
    const state = given?.[STATE]?.()[name];
    if (state || given === undefined) Object.assign(draft, { [name]: state });
    else problems.push(`the ${name} must be ${className}, not ${describe(given)}`);
  };
}

export const cache = shared('cache', 'an HttpCache');
export const limiter = shared('limiter', 'a Limiter');
export const breaker = shared('breaker', 'a CircuitBreaker');

export const hedge: Recorder<HedgeOptions | boolean | undefined> = (draft, problems, given = true) => {
  draft.hedge =
    given === false
      ? undefined
      : hedgeStage(given === true ? {} : checkOptions('hedge()', given, HEDGE_RULES, problems));
};
