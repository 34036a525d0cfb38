import { unquote } from '../request/headers.js';

export interface Challenge {
  /** The scheme and the names of the parameters are in lower case. */
  readonly scheme: string;
  readonly parameters: Map<string, string>;
}

const WORD_OR_PARAMETER = /([^ \t,="]+)(?:[ \t]*=[ \t]*("(?:[^"\\]|\\.)*"|[^ \t,"]*))?/g;

/** The challenges in a `www-authenticate` header (RFC 9110 section 11.6.1). */
export function parseChallenges(header: string): Challenge[] {
  const challenges: Challenge[] = [];
  for (const [, word = '', value] of header.matchAll(WORD_OR_PARAMETER)) {
    if (value === undefined) challenges.push({ scheme: word.toLowerCase(), parameters: new Map() });
    else challenges.at(-1)?.parameters.set(word.toLowerCase(), unquote(value));
  }
  return challenges;
}
