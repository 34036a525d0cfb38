import { BytesBody } from '../../request/body/body.js';
import { nameOfPair } from '../../request/query.js';
import { MASK } from '../../request/secrets/names.js';
import { Secrets } from '../../request/secrets/secrets.js';
import { shortened } from '../../util/values.js';
import type { Har } from './har.js';
import { maskedRequest } from './masking.js';
import type { Recorded, RecordedRequest } from './recorded.js';

/** A placeholder from a replayed response, as a client may send it back. */
const PLACEHOLDER = /(?:\*|%2A){3}\d*/gi;
const SHOWN_AROUND_DIFFERENCE = 40;

type Key = readonly [method: string, url: string, body: string];
const PARTS = ['method', 'URL', 'body'];

/** The entries for equal requests, in order. */
interface Equals {
  readonly key: Key;
  readonly entries: Recorded[];
  next: number;
}

function keyOf({ method, url, body }: RecordedRequest): Key {
  const [start = '', query = ''] = url.split(/\?(.*)/s);
  // Clients differ in what they escape, and in the order of names.
  const pairs = query
    .split('&')
    .filter(Boolean)
    .map((pair) =>
      pair
        .split(/=(.*)/s, 2)
        .map((text) => encodeURIComponent(nameOfPair(text.replaceAll('=', '%3D')).toWellFormed())),
    );
  const sorted = pairs.sort(([one = ''], [other = '']) => Number(one > other) - Number(one < other));
  const whole = [start, sorted.map((pair) => pair.join('=')).join('&')].filter(Boolean).join('?');
  return [method, whole.replace(PLACEHOLDER, MASK), body.toString('latin1').replace(PLACEHOLDER, MASK)];
}

/** True if the texts are equal but for what the recorded one has masked, which can be any one value. */
function fitsAroundMasks(recorded: string, asked: string): boolean {
  const [first = '', ...pieces] = recorded.split(MASK);
  let end = asked.startsWith(first) ? first.length : -1;
  for (const [index, piece] of pieces.entries()) {
    const at = index === pieces.length - 1 ? asked.length - piece.length : asked.indexOf(piece, end + 1);
    if (end === -1 || at <= end || !asked.startsWith(piece, at) || /[/?&"]/.test(asked.slice(end, at)))
      return false;
    end = at + piece.length;
  }
  return end === asked.length;
}

function sharedStart(one: string, other: string): number {
  let length = 0;
  while (length < one.length && one[length] === other[length]) length++;
  return length;
}

function differenceOf(recorded: Key, asked: Key): string {
  const differences = PARTS.flatMap((part, index) => {
    const texts = [asked[index], recorded[index]] as [string, string];
    if (texts[0] === texts[1]) return [];
    const start = Math.max(sharedStart(...texts) - SHOWN_AROUND_DIFFERENCE, 0);
    const [own, other] = texts.map((text) => {
      const excerpt = Buffer.from(
        shortened(text.slice(start), 2 * SHOWN_AROUND_DIFFERENCE).replace(/…$/, '...'),
        'latin1',
      ).toString();
      return text === '' ? 'empty' : `\`${start > 0 ? '...' : ''}${excerpt}\``;
    });
    return `the ${part} is ${own}, and was recorded as ${other}`;
  });
  return differences.join('; ');
}

/** Finds the entry for a request, in a time that does not grow with their number. */
export class Matcher {
  readonly #used = new Set<Recorded>();
  #names: readonly string[];
  #index = new Map<string, Equals>();

  constructor(
    private readonly har: Har,
    names: readonly string[],
  ) {
    this.#names = [...har.secretNames, ...names];
    this.#buildIndex();
  }

  /** The next entry for the request, or else words that say why there is none. `own` are the secrets of its call. */
  take(request: RecordedRequest, own: Secrets | undefined): Recorded | string {
    const newNames = own?.names.filter((name) => !this.#names.includes(name)) ?? [];
    if (newNames.length > 0) {
      this.#names = [...this.#names, ...newNames];
      this.#buildIndex();
    }
    const byName = keyOf(maskedRequest(request, this.#names));
    let key = byName;
    let equals = this.#index.get(key.join(' '));
    if (!equals) {
      const secrets = own ?? new Secrets(this.#names, '', undefined);
      secrets.note({
        path: request.url,
        headers: request.headers.flat(),
        body: new BytesBody(request.body, undefined),
      });
      key = keyOf(maskedRequest(request, this.#names, (text) => secrets.mask(text)));
      equals = this.#index.get(key.join(' ')) ?? this.#findAroundMasks(byName);
    }
    if (!equals) return this.#explain(key);
    while (this.#used.has(equals.entries[equals.next] as Recorded)) equals.next++;
    const entry = equals.entries[equals.next];
    if (!entry)
      return `has this request ${equals.next === 1 ? 'once' : `${equals.next} times`}, and it has been replayed as often`;
    this.#used.add(entry);
    return entry;
  }

  #buildIndex(): void {
    this.#index = new Map();
    for (const entry of this.har.entries) {
      const key = keyOf(maskedRequest(entry.request, this.#names));
      const equals = this.#index.get(key.join(' ')) ?? { key, entries: [], next: 0 };
      equals.entries.push(entry);
      this.#index.set(key.join(' '), equals);
    }
  }

  /** For a value that was masked because another request had it as a secret. This search is linear, but rare. */
  #findAroundMasks(asked: Key): Equals | undefined {
    return [...this.#index.values()].find(
      ({ key, entries }) =>
        !this.#used.has(entries.at(-1) as Recorded) &&
        key.every((part, index) => fitsAroundMasks(part, asked[index] as string)),
    );
  }

  #explain(asked: Key): string {
    const likeness = (key: Key, index: 0 | 1 | 2) =>
      key[index] === asked[index] ? 1 : sharedStart(key[index], asked[index]) / (asked[index].length + 1) / 2;
    let nearest: { key: Key; score: number } | undefined;
    for (const { key } of this.#index.values()) {
      const score = 8 * likeness(key, 1) + likeness(key, 0) + likeness(key, 2) / 2;
      if (score > (nearest?.score ?? -1)) nearest = { key, score };
    }
    if (!nearest) return 'has no entries';
    const [method, url] = nearest.key;
    return `has no entry for this request. The nearest is ${method} ${shortened(url, 100)}: ${differenceOf(nearest.key, asked)}`;
  }
}
