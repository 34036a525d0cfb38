import { shortened } from '../util/values.js';
import type { Chain } from './chain.js';
import { basicFromUrl } from './credentials.js';
import { PLACEHOLDER } from './path-parameters.js';
import { mergeQueries, type QueryEntry } from './query.js';

/** Where a request goes. The fragment is left out, as it is never sent. */
export interface Target {
  readonly origin: string;
  /** The path and query, as they go on the wire. */
  readonly path: string;
  /** Basic credentials from the URL's user info. */
  readonly authorization: string | undefined;
}

/** An absolute URL in parts. */
export interface ParsedUrl {
  readonly origin: string;
  readonly pathname: string;
  readonly query: string;
  readonly authorization: string | undefined;
}

const HTTP_URL = /^https?:\/\/[^/\\]/i;
const HOST_AND_PORT = /^[\w.-]+:\d+(?:[/?#]|$)/;
// `items:batchGet` is a path, so a colon alone does not make a scheme.
const NAMES_A_HOST = /^(?:[/\\]{2}|https?:|[a-z][a-z0-9+.-]*:[/\\])/i;
const CONTROL = /[\0-\x1f\x7f]/;
// A path that the URL standard would leave as it is: nothing to escape, no dot segment, query or fragment.
const PLAIN_PATH = /^(?:\/[\w~-][\w.~-]*)+\/?$/;

export function isHttp(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:';
}

export function tryParseUrl(text: string, base?: string): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    // Node's error is dropped because it holds the whole URL, secrets included.
    return undefined;
  }
}

/** The path and query of a URL. Unlike `pathname + search`, it keeps a bare `?`. */
export function pathOf(url: URL): string {
  const href = url.href.split('#', 1)[0] as string;
  return href.slice(href.indexOf('/', url.protocol.length + 2));
}

/** A host name or address without its port or IPv6 brackets. */
export function bareHostname(host: string): string {
  return host.startsWith('[') ? host.slice(1, host.indexOf(']')) : (host.split(':', 1)[0] as string);
}

function parseAbsolute(label: string, text: string, problems: string[]): ParsedUrl | undefined {
  const url = HTTP_URL.test(text) && !CONTROL.test(text) ? tryParseUrl(text) : undefined;
  if (url === undefined) {
    problems.push(`the ${label} ${whyNotAbsolute(label, text)}`);
    return undefined;
  }
  const { origin, pathname, search } = url;
  return { origin, pathname, query: search.slice(1), authorization: basicFromUrl(url) };
}

function whyNotAbsolute(label: string, text: string): string {
  if (CONTROL.test(text)) return 'has a line break or other control character inside; percent-encode it';
  if (/^https?:/i.test(text)) return 'is not valid; check the two slashes, the host and the port';
  const scheme = /^([a-z][a-z0-9+.-]*):\/\//i.exec(text)?.[1];
  if (scheme) return `has the scheme "${scheme}:"; only http: and https: are supported`;
  const orBase = label === 'URL' && !HOST_AND_PORT.test(text) ? ', or set baseUrl()' : '';
  return `is missing its scheme; start it with http:// or https://${orBase}`;
}

/** A base URL. It is parsed when first needed, once for all the builders that share it. */
export class BaseUrl {
  #parsed: ParsedUrl | undefined;

  constructor(readonly text: string) {}

  parse(problems: string[]): ParsedUrl | undefined {
    if (this.#parsed === undefined && PLACEHOLDER.test(this.text)) {
      problems.push('the base URL has a {placeholder}, which is never filled; move it into the request URL');
      return undefined;
    }
    this.#parsed ??= parseAbsolute('base URL', this.text, problems);
    return this.#parsed;
  }
}

function prefixOf({ pathname }: ParsedUrl): string {
  return pathname.endsWith('/') ? pathname.slice(0, -1) : pathname;
}

function joinToBase(base: ParsedUrl, text: string): ParsedUrl {
  const { origin, authorization } = base;
  const prefix = prefixOf(base);
  const start = /^(?:[?#]|$)/.test(text) ? base.pathname : /^[/\\]/.test(text) ? prefix : `${prefix}/`;
  // Appended, never resolved: once the origin and a slash are written, nothing after them can change it.
  const url = new URL(origin + start + text);
  return { origin, pathname: url.pathname, query: url.search.slice(1), authorization };
}

function parseWithBase(base: ParsedUrl, text: string, problems: string[]): ParsedUrl | undefined {
  const { origin, authorization } = base;
  const isAbsolute = text.startsWith(origin);
  const path = isAbsolute ? text.slice(origin.length) : text;
  if (PLAIN_PATH.test(path))
    return { origin, pathname: isAbsolute ? path : prefixOf(base) + path, query: '', authorization };
  if (!NAMES_A_HOST.test(text) && !HOST_AND_PORT.test(text) && !CONTROL.test(text)) {
    return joinToBase(base, text);
  }
  if (HOST_AND_PORT.test(text)) {
    problems.push(
      'the URL could be a path, or a host and port; start it with a slash, or with http:// or https://',
    );
    return undefined;
  }
  const scheme = /^[/\\]{2}/.test(text) ? base.origin.slice(0, base.origin.indexOf('//')) : '';
  const url = parseAbsolute('URL', scheme + text, problems);
  if (url === undefined) return undefined;
  if (url.origin === base.origin) return { ...url, authorization: url.authorization ?? base.authorization };
  problems.push(`the URL leaves the origin of the base URL, ${base.origin}; pass a path, or drop baseUrl()`);
  return undefined;
}

/** Joins base, URL and query steps. Gives `undefined` only after adding a problem. */
export function resolveTarget(
  baseUrl: BaseUrl | undefined,
  text: string,
  query: Chain<QueryEntry[]> | undefined,
  problems: string[],
): Target | undefined {
  const base = baseUrl?.parse(problems);
  if (baseUrl && !base) return undefined;
  const url = base ? parseWithBase(base, text, problems) : parseAbsolute('URL', text, problems);
  if (url === undefined) return undefined;
  const search = mergeQueries(base?.query ?? '', url.query, query);
  const path = search === '' ? url.pathname : `${url.pathname}?${search}`;
  return { origin: url.origin, path, authorization: url.authorization };
}

/** Resolves a URL that a server supplied, or says why it cannot be followed. */
export function resolveSuppliedUrl(text: string, base: string): URL | string {
  const url = tryParseUrl(text, base);
  if (!url) return 'is not a valid URL';
  if (!isHttp(url)) return `has the scheme "${shortened(url.protocol, 20)}"`;
  return url.username || url.password ? 'has a user name or password in it' : url;
}
