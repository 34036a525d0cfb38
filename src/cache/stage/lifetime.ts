import type { Call } from '../../call/call.js';
import { type HttpRequest, urlOf } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { type RawHeaders, toHeaders } from '../../response/head/raw-headers.js';
import { InvalidRequestError } from '../../results/errors.js';
import { describe, ignoreRejection } from '../../util/values.js';
import type { Entry } from '../entries/entry.js';
import type { CacheState } from './lookup.js';

/** A store needs a finite TTL. */
const MAX_LIFETIME = 365 * 24 * 3600 * 1000;

/** Gives an entry the lifetime that the user's function chooses for it, if there is one. */
export function withLifetime(
  entry: Entry,
  headers: RawHeaders,
  choose: CacheState['lifetime'],
  request: HttpRequest,
  call: Call,
): Entry {
  if (!choose) return entry;
  const { status, statusText } = entry;
  const response = { status, statusText, ok: status < 300, headers: toHeaders(headers), url: urlOf(request) };
  const lifetime: unknown = ignoreRejection(choose(call.wrap(request), response));
  if (lifetime === undefined) return entry;
  if (typeof lifetime === 'number' && lifetime >= 0)
    return { ...entry, lifetime: Math.min(lifetime, MAX_LIFETIME) };
  throw new InvalidRequestError(subjectOf(request), [
    `the cache's lifetime() gave ${describe(lifetime)}; return milliseconds, or undefined to go by the headers`,
  ]);
}
