// Finds the secret values in the parts of a request.
import { isObject } from '../../util/values.js';
import { type Body, FORM_TYPE } from '../body/body.js';
import { type HeaderList, headerPairs, unquote } from '../headers.js';
import { mediaTypeOf } from '../media-type.js';
import { nameOfPair } from '../query.js';
import { type Secrecy, type SecretNames, secrecyOf } from './names.js';

export type Found = readonly [value: string, secrecy: Secrecy];

/** A Basic user of this length is more likely a key than a name. */
const MIN_KEY_LENGTH = 20;

export function* secretsInPairs(pairs: string, given: SecretNames): Generator<Found> {
  for (const pair of pairs.split('&')) {
    const secrecy = pair.includes('=') && secrecyOf(nameOfPair(pair), given);
    if (!secrecy) continue;
    const value = pair.slice(pair.indexOf('=') + 1);
    yield [value, secrecy];
    yield [nameOfPair(value.replaceAll('=', '%3D')), secrecy];
  }
}

function* secretsInCredentials(value: string): Generator<Found> {
  const credentials = value.slice(value.indexOf(' ') + 1);
  yield [credentials, 'sure'];
  if (!/^basic /i.test(value)) {
    // As in `Token token="…"`, where a server would repeat only the value (RFC 9110 section 11.4).
    for (const [, name = '', own = ''] of credentials.matchAll(/(?:^|[ ,])([\w-]+)=("[^"]*"|[^ ,="][^ ,]*)/g))
      yield [unquote(own), secrecyOf(name, []) ?? 'maybe'];
    return;
  }
  const [user = '', ...rest] = Buffer.from(credentials, 'base64').toString().split(':');
  // Many services take an API key as the user, with no password or a dummy.
  const password = rest.join(':');
  const secret = password.length > 1 ? password : user;
  yield [secret, 'sure'];
  if (user.length >= MIN_KEY_LENGTH && !user.includes('@')) yield [user, 'sure'];
  // OAuth 2 form-encodes it.
  yield [nameOfPair(secret.replaceAll('=', '%3D')), 'sure'];
}

export function* secretsInHeaders(headers: HeaderList, given: SecretNames): Generator<Found> {
  for (const [name, value] of headerPairs(headers)) {
    const secrecy = secrecyOf(name, given);
    if (name === 'cookie') {
      for (const pair of value.split(';')) {
        const valueAt = pair.indexOf('=') + 1;
        const own = secrecyOf(pair.slice(0, Math.max(valueAt - 1, 0)).trim(), given);
        yield [unquote(pair.slice(valueAt).trim()), own ?? 'maybe'];
      }
    } else if (secrecy) {
      if (!/^(?:basic|bearer) /i.test(value)) yield [value, secrecy];
      if (value.includes(' ')) yield* secretsInCredentials(value);
    }
  }
}

/** In JSON, `key` is an everyday name. */
export function secrecyInJson(name: string, given: SecretNames): Secrecy | undefined {
  const secrecy = secrecyOf(name, given);
  return secrecy === 'maybe' ? undefined : secrecy;
}

function* secretsInJson(text: string, given: SecretNames): Generator<Found> {
  const pending: [unknown, Secrecy | undefined][] = [];
  try {
    pending.push([JSON.parse(text), undefined]);
  } catch {
    return;
  }
  const secrecies = new Map<string, Secrecy | undefined>();
  for (const [value, secrecy] of pending) {
    if (!isObject(value)) {
      if (secrecy && typeof value === 'string') yield [value, secrecy];
      // Such a number is more often a count, as in `max_tokens`.
      else if (secrecy && typeof value === 'number')
        yield [String(value), secrecy === 'given' ? secrecy : 'maybe'];
      continue;
    }
    for (const [key, member] of Object.entries(value)) {
      const name = Array.isArray(value) ? '' : key;
      if (!secrecies.has(name)) secrecies.set(name, secrecyInJson(name, given));
      // Beside the secret, a record such as `credentials` holds ordinary words.
      const inherited = secrecy === 'sure' && name !== '' ? 'maybe' : secrecy;
      pending.push([member, secrecies.get(name) ?? inherited]);
    }
  }
}

export function isJsonType(contentType: string | undefined): boolean {
  return /[/+]json$/.test(mediaTypeOf(contentType).essence);
}

/** Those in the fields of a form, of a multipart body or of JSON, as far as they are in memory. */
export function* secretsInBody(
  body: Body,
  contentType: string | undefined,
  given: SecretNames,
): Generator<Found> {
  const { parts, bytes } = body.uncompressed ?? body;
  if (parts) {
    for (const { name, content } of parts) {
      const secrecy = secrecyOf(name, given);
      if (secrecy && content.bytes) yield [content.bytes.toString(), secrecy];
      else yield* secretsInBody(content, content.type, given);
    }
  } else if (bytes && mediaTypeOf(contentType).essence === FORM_TYPE) {
    yield* secretsInPairs(bytes.toString(), given);
  } else if (bytes && isJsonType(contentType)) {
    yield* secretsInJson(bytes.toString(), given);
  }
}
