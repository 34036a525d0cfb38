import { describe, hasMethod, isRecord } from '../util/values.js';
import { type Chain, itemsOf } from './chain.js';
import {
  HIDDEN_DATA,
  hasOnlyMethods,
  isDataRecord,
  scalarText,
  whyNotScalar,
  writtenValue,
} from './text-value.js';

/**
 * Query or form values: a record, a `URLSearchParams`, a `Map` or a list of pairs. A value is a scalar, an
 * array or a nested record; `undefined` and `null` are left out.
 */
export type QueryValues = object;

/**
 * How an array is written. `repeat` writes `a=1&a=2`, `brackets` writes `a[]=1&a[]=2`, `indices` writes
 * `a[0]=1&a[1]=2`, and `comma` writes `a=1,2`. `space` and `pipe` join the items as `comma` does.
 */
export type ArrayStyle = 'repeat' | 'comma' | 'brackets' | 'indices' | 'space' | 'pipe';

/** Options of `query()` and `form()`. */
export interface QueryOptions {
  /** How an array is written. Default: the style that `arrays()` has set, or else `repeat`. */
  readonly arrays?: ArrayStyle | undefined;
}

/** A top-level name with all of its pairs, encoded and joined. The pairs are empty if it has no value. */
export type QueryEntry = readonly [name: string, pairs: string];

const SEPARATORS: Readonly<Record<string, string>> = { comma: ',', space: '%20', pipe: '%7C' };
const MAX_DEPTH = 32;
const UNRESERVED = /^[\w.~-]*$/;

/** Percent-encodes text for any part of a URL. The text must be well-formed Unicode. */
export function encodeComponent(text: string): string {
  // The URL standard escapes an apostrophe in a query, and encodeURIComponent does not.
  return UNRESERVED.test(text) ? text : encodeURIComponent(text).replaceAll("'", '%27');
}

/** The names and values of a record or of an iterable of pairs, as new pairs. */
export function entriesOfValues(step: string, given: unknown, problems: string[]): [string, unknown][] {
  // A record has no text, so only its `toJSON()` counts.
  const values =
    !hasMethod(given, Symbol.iterator) && hasMethod(given, 'toJSON') ? writtenValue(given) : given;
  if (hasMethod(values, Symbol.iterator)) {
    const entries = [...(values as Iterable<[string, unknown]>)];
    if (entries.every((entry) => Array.isArray(entry) && typeof entry[0] === 'string'))
      return entries.map(([name, value]) => [name, value]);
  } else if (isDataRecord(values)) {
    // Several times faster than Object.entries.
    return Object.keys(values).map((name) => [name, values[name]]);
  }
  const found = isRecord(values) ? 'an object whose data cannot be seen' : describe(values);
  problems.push(`${step}() takes a record or [name, value] pairs, not ${found}`);
  return [];
}

class PairEncoder {
  constructor(
    readonly step: string,
    readonly arrays: QueryOptions['arrays'],
    readonly problems: string[],
  ) {}

  /** The value must have been through `writtenValue()`. */
  pairs(name: string, value: unknown, parents: readonly unknown[] | undefined): string {
    if (value === undefined || value === null) return '';
    if (!name.isWellFormed()) return this.#refuse(name.toWellFormed(), whyNotScalar(name));
    const text = scalarText(value);
    if (text !== undefined) return `${encodeComponent(name)}=${encodeComponent(text)}`;
    if (!Array.isArray(value) && !isDataRecord(value)) return this.#refuse(name, whyNotScalar(value));
    // Its state may be in a closure or a WeakMap, and to leave it out would widen a filter.
    if (!Array.isArray(value) && hasOnlyMethods(value)) return this.#refuse(name, HIDDEN_DATA);

    const path = [...(parents ?? []), value];
    if (parents?.includes(value) || path.length > MAX_DEPTH) {
      return this.#refuse(name, `holds itself, or is nested deeper than ${MAX_DEPTH} levels; flatten it`);
    }
    return Array.isArray(value)
      ? this.#array(name, value.map(writtenValue), path)
      : this.#record(name, value, path);
  }

  #array(name: string, values: unknown[], path: unknown[]): string {
    // Only an index keeps the members of nested values together.
    if (values.some((value) => Array.isArray(value) || isRecord(value)))
      return this.#record(name, values, path);
    if (this.arrays === 'indices')
      return this.#record(
        name,
        values.filter((value) => value !== undefined && value !== null),
        path,
      );
    const itemName = this.arrays === 'brackets' ? `${name}[]` : name;
    const pairs = values.map((value) => this.pairs(itemName, value, path)).filter(Boolean);
    const separator = SEPARATORS[this.arrays ?? ''];
    if (!separator) return pairs.join('&');
    const items = pairs.map((pair) => pair.slice(pair.indexOf('=') + 1));
    // A comma in an item is escaped, but these two separators are themselves.
    if (items.some((item) => item.includes(separator)))
      return this.#refuse(
        name,
        `has an item with a ${this.arrays} in it, which would split it; choose another style of arrays`,
      );
    return items.length > 0 ? `${encodeComponent(name)}=${items.join(separator)}` : '';
  }

  #record(name: string, values: object, path: unknown[]): string {
    const pairs = Object.entries(values).map(([key, value]) =>
      /^$|[[\]]/.test(key)
        ? this.#refuse(
            name,
            'has a nested key that is empty or has a bracket, which changes its shape; rename it',
          )
        : this.pairs(`${name}[${key}]`, writtenValue(value), path),
    );
    return pairs.filter(Boolean).join('&');
  }

  #refuse(name: string, fault: string): string {
    this.problems.push(`the ${this.step} value "${name}" ${fault}`);
    return '';
  }
}

export function encodeEntries(
  step: 'query' | 'form',
  values: unknown,
  arrays: QueryOptions['arrays'],
  problems: string[],
): QueryEntry[] {
  const encoder = new PairEncoder(step, arrays, problems);
  const entries = entriesOfValues(step, values, problems);
  for (const entry of entries) entry[1] = encoder.pairs(entry[0], writtenValue(entry[1]), undefined);
  return entries as [string, string][];
}

function joinPairs(left: string, right: string): string {
  return left === '' || right === '' ? left + right : `${left}&${right}`;
}

export function joinEntries(entries: readonly QueryEntry[]): string {
  let query = '';
  for (const entry of entries) query = joinPairs(query, entry[1]);
  return query;
}

/** The decoded name of a `name=value` pair. */
export function nameOfPair(pair: string): string {
  const name = (pair.split('=', 1)[0] as string).replaceAll('+', ' ');
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

/** `filter` for `filter[a][b]`. */
function rootOfName(name: string): string {
  return name.split('[', 1)[0] as string;
}

function withoutNames(written: string, names: { has(name: string): boolean }): string {
  if (written === '') return '';
  const isKept = (name: string) => !names.has(name) && !names.has(rootOfName(name));
  return written
    .split('&')
    .filter((pair) => isKept(nameOfPair(pair)))
    .join('&');
}

/**
 * Merges the queries of the base URL, the URL and each `query()` step. A later source replaces the names
 * that it sets; all other pairs go out as they were written.
 */
export function mergeQueries(ofBase: string, ofUrl: string, steps: Chain<QueryEntry[]> | undefined): string {
  const written =
    ofBase && ofUrl
      ? joinPairs(withoutNames(ofBase, new Set(ofUrl.split('&').map(nameOfPair))), ofUrl)
      : ofBase + ofUrl;
  if (steps === undefined) return written;
  if (written === '' && steps.previous === undefined) return joinEntries(steps.item);

  const pairsByName = latestPairs(itemsOf(steps));
  return joinPairs(withoutNames(written, pairsByName), joinEntries([...pairsByName]));
}

/** `{ 'page[size]': 1 }` and `{ page: { size: 1 } }` write the same pair under two names. */
function dropOtherSpellings(pairsByName: Map<string, string>, [name, pairs]: QueryEntry): void {
  if (!name.includes('[') && !pairs.includes('%5B')) return;
  const names = new Set([name, ...pairs.split('&').map(nameOfPair)]);
  const holders = [...names].flatMap((each) =>
    [...each.matchAll(/\[|$/g)].map(({ index }) => each.slice(0, index)),
  );
  for (const holder of new Set(holders)) {
    const earlier = pairsByName.get(holder);
    if (earlier === undefined || holder === name) continue;
    const kept = earlier
      .split('&')
      .filter((pair) => !names.has(nameOfPair(pair)))
      .join('&');
    if (kept === '' && holder.includes('[')) pairsByName.delete(holder);
    else pairsByName.set(holder, kept);
  }
}

function latestPairs(steps: QueryEntry[][]): Map<string, string> {
  const pairsByName = new Map<string, string>();
  for (const entries of steps) {
    for (const entry of entries) dropOtherSpellings(pairsByName, entry);
    for (const [name] of entries) pairsByName.set(name, '');
    for (const [name, pairs] of entries) pairsByName.set(name, joinPairs(pairsByName.get(name) ?? '', pairs));
  }
  return pairsByName;
}

/** Drops the values that later steps replace. Each name becomes a step, so that their number tells the size. */
export function withoutReplacedPairs(steps: QueryEntry[][]): QueryEntry[][] {
  const latest = [...latestPairs(steps)].map((entry) => [entry]);
  return latest.length > 0 ? latest : [[]];
}
