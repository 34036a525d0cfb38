import type { Rule } from '../util/values.js';
import { checkOptions } from '../util/values.js';
import { InvalidRequestError } from './errors.js';

/** The options of a constructor. Throws an `InvalidRequestError` that lists every wrong one. */
export function requireOptions<Options extends object>(
  owner: string,
  options: Options,
  rules: { readonly [Name in keyof Options]-?: Rule },
): Partial<Options> {
  const problems: string[] = [];
  const checked = checkOptions(owner, options, rules, problems);
  if (problems.length > 0) throw new InvalidRequestError({ method: '', url: '' }, problems);
  return checked;
}
