import type { Rule } from './values.js';
import { checkOptions, describe, isObject, isRecord } from './values.js';

// Past this many, a program has been told enough, and messages with its data in them must not pile up.
const MAX_WARNINGS = 100;
const warned = new Set<string>();

/** For a mistake that is tolerated, because a program that makes it may work well enough. */
export function warnOnce(message: string): void {
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
  warned.add(message);
  process.emitWarning(message, 'ReqwrightWarning');
}

export function warnOfUnknownOptions(owner: string, options: unknown, known: readonly string[]): void {
  for (const name of isObject(options) ? Object.keys(options) : []) {
    if (!known.includes(name))
      warnOnce(`${owner} ignores the option "${name}"; it takes ${known.join(', ')}`);
  }
}

/**
 * As `checkOptions()`, for an argument that an earlier release ignored. Programs may pass anything there, so only a
 * wrong value for a known option is a problem.
 */
export function lenientOptions<Options extends object>(
  owner: string,
  given: Options | undefined,
  rules: { readonly [Name in keyof Options]-?: Rule },
  problems: string[],
): Partial<Options> {
  if (given === undefined) return {};
  if (!isRecord(given as unknown)) {
    warnOnce(`${owner} ignores ${describe(given)} in the place of its options`);
    return {};
  }
  warnOfUnknownOptions(owner, given, Object.keys(rules));
  const known = Object.entries(given).filter(([name]) => Object.hasOwn(rules, name));
  return checkOptions(owner, Object.fromEntries(known) as Options, rules, problems);
}
