// Which names are secret, and masking by name.
import { nameOfPair } from '../query.js';

export const MASK = '***';

/** Lower-case names given to `secret()`. */
export type SecretNames = readonly string[];

// A quick first test, which nearly every name fails.
const HAS_SECRET_WORD = /token|secret|pass|sig|credential|auth|key|pwd|jwt|cookie/i;
const SURELY_SECRET =
  /token|secret|passw|passphrase|signature|credential|authorization|(?:api|access|private|auth|subscription)\W?key|\b(?:pwd|jwt)\b/;
const MAYBE_SECRET = /key|cookie|\b(?:auth|sig)\b/;
// An idempotency key grants nothing, and a redirected POST needs it to stay safe to retry.
const ORDINARY =
  /secretar|key(?:word|board|note|frame|stroke)|(?:mon|don|tur|hoc|joc|whis|hot)key|\b(?:idempotency|sort|order|group|partition|foreign)\W?key|tokeni[sz]er|\b(?:max|min|num|total|input|output|prompt|completion)\W?tokens\b|\btoken\W?(?:type|count|limit)\b/g;
const HOLDS_URLS = new Set(['location', 'content-location', 'link', 'referer', 'refresh']);

/** How sure it is that a name's value is secret. One that was `given` to `secret()` is never an ordinary word. */
export type Secrecy = 'given' | 'sure' | 'maybe';

export function secrecyOf(name: string, given: SecretNames): Secrecy | undefined {
  if (given.length > 0) {
    const lower = name.toLowerCase();
    if (given.includes(lower) || lower.split(/[[\].]/).some((part) => given.includes(part))) return 'given';
  }
  if (!HAS_SECRET_WORD.test(name)) return undefined;
  const words = name
    .replace(/(?<=[a-z\d])(?=[A-Z])|_/g, '-')
    .toLowerCase()
    .replace(ORDINARY, '');
  // As written too, for a name like `passWord`.
  if (SURELY_SECRET.test(words) || /passw|passphrase/i.test(name)) return 'sure';
  return MAYBE_SECRET.test(words) ? 'maybe' : undefined;
}

/** A quick test of a whole text, which most fail. A name may be hidden by an escape. */
export function mayHoldSecret(text: string, given: SecretNames): boolean {
  return given.length > 0 || HAS_SECRET_WORD.test(text) || /[%@]|\\u|Bearer |Basic |grant_type=/.test(text);
}

/** Masks the secret values among `&`-separated pairs. */
export function maskPairs(pairs: string, given: SecretNames): string {
  if (given.length === 0 && !HAS_SECRET_WORD.test(pairs) && !pairs.includes('%')) return pairs;
  const masked = pairs.split('&').map((pair) => {
    const valueAt = pair.indexOf('=') + 1;
    return valueAt > 0 && secrecyOf(nameOfPair(pair), given) ? pair.slice(0, valueAt) + MASK : pair;
  });
  return masked.join('&');
}

/** Masks the user info of a URL, and the secret values in its query and fragment. */
export function maskUrl(url: string, given: SecretNames): string {
  if (!/[@?#]/.test(url)) return url;
  return url
    .replace(/^([^/?#]*\/\/)[^/?#]*@/, `$1${MASK}@`)
    .replace(/([?#])([^#]*)/g, (_, mark: string, pairs: string) => mark + maskPairs(pairs, given));
}

/** A path; or a host with a dot in it and its path; or a start with no colon but a port's, up to a query. */
const HAS_NO_USER_INFO =
  /^\/(?!\/)|^[a-z]+:\/\/[\w-]+(?:\.[\w-]+)+(?::\d{1,5})?\/|^(?:[a-z]+:\/\/)?(?:[^:/?#@]*|\[[\da-f:]+\])(?:(?::\d{1,5})?\/[^?@]*\?|\?[^@=]+=)/i;

/** Masks text that may not parse as a URL, where a password can run on past a `/`, `?` or `#`. */
export function maskUnparsedUrl(text: string, given: SecretNames): string {
  const masked = maskUrl(text, given);
  return HAS_NO_USER_INFO.test(text) ? masked : masked.replace(/^((?:[a-z]+:)?\/\/)?.*@/is, `$1${MASK}@`);
}

export function maskHeader(name: string, value: string, given: SecretNames): string {
  if (secrecyOf(name, given)) return MASK;
  return HOLDS_URLS.has(name) || /^(?:https?:\/)?\/\S*$/i.test(value)
    ? value.replace(/[^<>]+/g, (url) => maskUrl(url, given))
    : value;
}
