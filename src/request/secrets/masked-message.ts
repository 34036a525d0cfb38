// Masks the headers and the body of a request or a response, for a log or a recording.
import { load } from '../../runtime/load.js';
import { type Replacer, replaceSecrets } from './in-text.js';
import { maskUrl, secrecyOf } from './names.js';

export type HeaderPair = readonly [name: string, value: string];

/** Their names have a secret word in them, but they hold a flag or a quota. */
const NEVER_SECRET = /^access-control-|rate-?limit/;

function maskedHeader([name, value]: HeaderPair, replacer: Replacer): string {
  const secrecy = secrecyOf(name, replacer.names);
  if (name === 'set-cookie') {
    return value.replace(/^([^=;]*)=("?)([^;"]+)/, (_, cookie: string, quote: string, content: string) => {
      const own = secrecyOf(cookie.trim(), replacer.names) ?? 'maybe';
      return `${cookie}=${quote}${replacer.secret(content, own, cookie)}`;
    });
  }
  if (secrecy === 'given' || (secrecy && !NEVER_SECRET.test(name)))
    return replacer.secret(value, secrecy, name);
  return replaceSecrets(
    value.replace(/\/\/[^/?#]*@/, (login) => maskUrl(login, [])),
    replacer,
  );
}

/** The names must be in lower case. */
export function maskedHeaders(headers: readonly HeaderPair[], replacer: Replacer): HeaderPair[] {
  return headers.map((header) => [header[0], maskedHeader(header, replacer)]);
}

/**
 * Bytes that are not UTF-8 are searched one by one, so that all else stays as it is. In binary data only known
 * values are masked, as what looks like a secret's name there is chance.
 */
export function maskedContent(bytes: Buffer, replacer: Replacer): Buffer {
  const encoding = load.buffer().isUtf8(bytes) ? 'utf8' : 'latin1';
  const text = bytes.toString(encoding);
  const isBinary = /[\0-\x08]/.test(text) && !text.startsWith('--');
  return Buffer.from(isBinary ? (replacer.rest?.(text) ?? text) : replaceSecrets(text, replacer), encoding);
}
