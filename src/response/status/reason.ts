// Finds the server's own words in a JSON error body. APIs agree on no shape, but on a few names for its members.
import { isObject, isRecord } from '../../util/values.js';

/** No more of a body is read, so that a huge one costs no more than a small one. */
export const MAX_SEARCHED = 16 * 1024;
const MAX_DEPTH = 6;
const MAX_PHRASES = 12;
/** A string that was cut is kept only if its end, which may be half of a secret, is too far off to be quoted. */
const MIN_CUT_STRING = 4096;
const WHOLE_CHARACTERS = /^(?:[^\\]|\\[^u]|\\u.{4})*/s;

/** The members that hold words or further errors, in the order in which they are quoted. */
const MEMBERS = [
  ['error', 'err'],
  ['title', 'errorsummary'],
  ['message', 'errormessage', 'msg', 'errmsg', 'errormsg', 'defaultmessage', 'faultstring', 'text'],
  ['errordescription', 'description', 'detail', 'reason', 'diagnostics'],
  ['messages', 'errormessages', 'errors', 'fielderrors', 'modelstate', 'errorcauses', 'causedby'],
  ['details', 'issues', 'violations', 'fieldviolations', 'invalidparams'],
];
/** These only wrap an error, so text in their place is no reason. */
const WRAPPERS = ['fault', 'odata.error', 'json', 'meta', 'status', 'issue'];
const RANKS = new Map(
  [...MEMBERS, WRAPPERS].flatMap((names, rank) => names.map((name) => [name, rank] as const)),
);
/** These may hold a message for each field of the request, under the field's name. */
const BY_FIELD = new Set(['errors', 'fielderrors', 'modelstate', 'message']);
/** Where an item of a list says which field it is about. */
const FIELD_NAMES = ['field', 'loc', 'path', 'propertyPath', 'instancePath', 'pointer', 'param'];

const isText = (value: unknown): value is string => typeof value === 'string' && value.trim() !== '';
const isListOfText = (value: unknown) => Array.isArray(value) && value.length > 0 && value.every(isText);
const normalized = (name: string) => (RANKS.has(name) ? name : name.toLowerCase().replace(/[_-]/g, ''));

function fieldOf(item: Record<string, unknown>): string {
  const source = isRecord(item.source) ? item.source : {};
  const field = FIELD_NAMES.map((name) => item[name] ?? source[name]).find(Boolean);
  if (Array.isArray(field)) return field.filter((part) => typeof part !== 'object').join('.');
  return isText(field) ? field : '';
}

/** True for nothing but lists of messages by field, as Django REST framework and Rails send. */
function hasOnlyLists(value: unknown, depth: number): boolean {
  if (isListOfText(value)) return true;
  return (
    depth < MAX_DEPTH &&
    isObject(value) &&
    Object.values(value).every((each) => hasOnlyLists(each, depth + 1))
  );
}

/** Such a field may be named `title` or `message`. */
function isByField(record: Record<string, unknown>): boolean {
  if (!hasOnlyLists(record, 0)) return false;
  const names = Object.keys(record);
  return !names.some((name) => /^error/i.test(name) || (names.length === 1 && /^messages?$/i.test(name)));
}

/** The sentences and codes that say what went wrong. They are not yet masked. */
export class Phrases {
  /** The most general comes first. */
  readonly found: string[] = [];
  /** The messages about a field, without its name. */
  readonly aboutFields: string[] = [];

  addFrom(value: unknown, field: string, depth: number): void {
    if (depth > MAX_DEPTH || this.found.length >= MAX_PHRASES) return;
    if (isText(value)) this.#add(value, field);
    else if (Array.isArray(value))
      for (const item of value) this.addFrom(item, (isRecord(item) && fieldOf(item)) || field, depth + 1);
    else if (isRecord(value) && isByField(value)) this.#addByField(value, field, depth);
    else if (isRecord(value)) this.#addMembers(value, field, depth);
  }

  #addByField(fields: Record<string, unknown>, parent: string, depth: number): void {
    if (depth > MAX_DEPTH) return;
    for (const [name, value] of Object.entries(fields)) {
      const field = parent === '' ? name : `${parent}.${name}`;
      if (isRecord(value) && !isText(value.message)) this.#addByField(value, field, depth + 1);
      else this.addFrom(value, field, depth + 1);
    }
  }

  #addMembers(record: Record<string, unknown>, field: string, depth: number): void {
    const members = Object.keys(record)
      .map((key) => ({ name: normalized(key), value: record[key] }))
      .filter(({ name, value }) => RANKS.has(name) && (isObject(value) || !WRAPPERS.includes(name)))
      .sort((one, other) => (RANKS.get(one.name) ?? 0) - (RANKS.get(other.name) ?? 0));
    for (const { name, value } of members) {
      // OData 2 gives each message its language.
      if (isRecord(value) && 'lang' in value) this.addFrom(value.value, field, depth + 1);
      else if (BY_FIELD.has(name) && isRecord(value) && !isText(value.message ?? value.detail))
        this.#addByField(value, field, depth + 1);
      else this.addFrom(value, field, depth + 1);
    }
    // A code is better than nothing, as in GitHub's `{ field: 'title', code: 'missing_field' }`.
    if (members.length === 0 && isText(record.code)) this.#add(record.code, field);
  }

  #add(text: string, field: string): void {
    const words = text.trim();
    const phrase = field === '' ? words : `${field}: ${words}`;
    if (field !== '') this.aboutFields.push(text);
    // Laravel and Google repeat their headline among the details.
    if (!this.found.includes(phrase) && !this.found.includes(words)) this.found.push(phrase);
  }
}

/** JSON that was cut short, up to its last whole value and with its brackets closed. */
function closed(start: string): string {
  const closers: string[] = [];
  let whole = '';
  for (const { 0: token, 1: quote, index } of start.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*("?)|[[\]{},]/gs)) {
    if (token === '{' || token === '[') closers.push(token === '{' ? '}' : ']');
    else if (token === '}' || token === ']') closers.pop();
    if (quote === undefined) whole = start.slice(0, token === ',' ? index : index + 1);
    else if (quote === '' && token.length >= MIN_CUT_STRING)
      whole = `${start.slice(0, index)}${WHOLE_CHARACTERS.exec(token)?.[0]}"`;
  }
  return whole + closers.reverse().join('');
}

export function phrasesIn(json: string, isCut: boolean): Phrases {
  const phrases = new Phrases();
  try {
    phrases.addFrom(JSON.parse(isCut ? closed(json) : json), '', 0);
  } catch {
    // A body that is not JSON gives no reason.
  }
  return phrases;
}
