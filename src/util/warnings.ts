import { isObject } from './values.js';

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
