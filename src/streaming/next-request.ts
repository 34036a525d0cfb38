// What `paginate()` and `poll()` share: the request that a response leads to.

import type { Build } from '../call/run.js';
import type { Settings } from '../call/settings.js';
import { type HttpRequest, movedTo, withoutBody } from '../request/http-request.js';
import { nameOfPair } from '../request/query.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { resolveSuppliedUrl } from '../request/url.js';
import type { InMemoryResponse } from '../response/response.js';
import { InvalidRequestError, RedirectError } from '../results/errors.js';
import { describe, kindOf } from '../util/values.js';

/** What a terminal needs of a builder. */
export type Source = readonly [Settings, Build];

/** Gives `undefined` for anything but a builder. */
export type SourceOf = (builder: unknown) => Source | undefined;

const CREDENTIAL = /^(?:api[-_]?key|(?:access|auth)[-_]?token)$/i;
const SIGNATURE = /(?:^|[-_])(?:signature|sig)$/i;

const pairsIn = ({ path }: HttpRequest) =>
  path.includes('?') ? path.slice(path.indexOf('?') + 1).split('&') : [];

/** Servers leave a key out of the links that they write. A signed link would break if anything were added. */
function withQueryCredentials(link: HttpRequest, earlier: HttpRequest): HttpRequest {
  const present = pairsIn(link).map((pair) => nameOfPair(pair).toLowerCase());
  const missing = pairsIn(earlier).filter((pair) => {
    const name = nameOfPair(pair).toLowerCase();
    return !present.includes(name) && (CREDENTIAL.test(name) || earlier.secrets.names.includes(name));
  });
  if (missing.length === 0 || present.some((name) => SIGNATURE.test(name))) return link;
  const separator = !link.path.includes('?') ? '?' : /[?&]$/.test(link.path) ? '' : '&';
  return { ...link, path: link.path + separator + missing.join('&') };
}

/** The same request at another URL. Once any link or redirect has left the origin, secrets stay behind for good. */
export function following(request: HttpRequest, response: InMemoryResponse, url: URL): HttpRequest {
  const last = response.head().request;
  const asRedirected =
    last.method === request.method ? request : { ...withoutBody(request), method: last.method };
  // Where middleware sent the credentials to another origin, that one may have them again.
  const origin = url.origin === last.origin ? last.origin : request.origin;
  // A link can hold a secret that only the request before had, such as a provider's token.
  request.secrets.note(last);
  const moved = movedTo({ ...asRedirected, origin }, url, last.isCrossOrigin);
  return moved.isCrossOrigin ? moved : withQueryCredentials(moved, request);
}

/** Reads a link, or what the user's `next()` gave. `label` names the link in an error. */
export function resolveNext(
  found: unknown,
  response: InMemoryResponse,
  sourceOf: SourceOf,
  label: string,
  chain: readonly string[],
): URL | Source {
  const { request } = response.head();
  if (typeof found === 'string' || kindOf(found) === 'URL') {
    const url = resolveSuppliedUrl(String(found), response.url);
    if (typeof url !== 'string') return url;
    throw new RedirectError(subjectOf(request), `${label} ${request.secrets.mask(url)}`, chain);
  }
  const source = sourceOf(found);
  if (source) return source;
  throw new InvalidRequestError(subjectOf(request), [
    `next() gave ${describe(found)}; give a URL or a builder`,
  ]);
}
