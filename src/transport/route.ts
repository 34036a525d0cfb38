import { getHeader } from '../request/headers.js';
import type { HttpRequest } from '../request/http-request.js';
import { bareHostname } from '../request/url.js';
import { type ConnectionOptions, GUARD_BEHIND_PROXY } from './connection-options.js';
import { proxyFor, proxyHeaders } from './dial/proxy.js';
import { invalidSettings } from './failures.js';

/** Everything that decides how a connection is made. Requests with the same route can share one. */
export interface Route {
  readonly target: URL;
  readonly options: ConnectionOptions;
  /** The name that the certificate must have; `undefined` for plain HTTP. */
  readonly tlsName: string | undefined;
  readonly offersHttp2: boolean;
  readonly proxy: URL | undefined;
}

function isSecure(request: HttpRequest): boolean {
  return request.origin.startsWith('https:');
}

function tlsNameOverride(request: HttpRequest, options: ConnectionOptions): string | undefined {
  const host = getHeader(request.headers, 'host');
  // Like a Host override, a servername is meant for the origin that the user chose.
  return (request.isCrossOrigin ? undefined : options.tls?.servername) ?? (host && bareHostname(host));
}

function offersHttp2(request: HttpRequest, options: ConnectionOptions): boolean {
  // HTTP/2 has no transfer codings (RFC 9113 section 8.2.2).
  return (
    options.http2 === true &&
    isSecure(request) &&
    request.transferCodings === undefined &&
    !request.needsHttp1
  );
}

/** Equal for requests whose routes, under the same options, are equal. */
export function routeKeyOf(request: HttpRequest, options: ConnectionOptions): string {
  if (!isSecure(request)) return request.origin;
  const name = tlsNameOverride(request, options);
  const needsHttp1 = options.http2 === true && !offersHttp2(request, options);
  return name === undefined && !needsHttp1 ? request.origin : `${request.origin} ${name ?? ''} ${needsHttp1}`;
}

export function routeOf(request: HttpRequest, options: ConnectionOptions): Route {
  const target = new URL(request.origin);
  const proxy = options.socketPath ? undefined : proxyFor(request.origin, options.proxy);
  if (proxy && options.allowAddress) throw invalidSettings(GUARD_BEHIND_PROXY);
  const tlsName = isSecure(request)
    ? (tlsNameOverride(request, options) ?? bareHostname(target.host))
    : undefined;
  return { target, options, tlsName, offersHttp2: offersHttp2(request, options), proxy };
}

/** The proxy that is handed the request itself. For HTTPS there is none: the proxy only carries a tunnel. */
export function forwardingProxyOf(route: Route): URL | undefined {
  return route.tlsName === undefined ? route.proxy : undefined;
}

/** Refuses a request that its route would not deliver as written. */
export function checkAgainstRoute(request: HttpRequest, route: Route): void {
  if (!route.proxy) return;
  request.secrets.note({ path: '', headers: proxyHeaders(route.proxy) });
  if (getHeader(request.headers, 'proxy-authorization') !== undefined) {
    throw invalidSettings(
      'a "proxy-authorization" header could reach the origin; put the login in the proxy URL',
    );
  }
  if (forwardingProxyOf(route) && getHeader(request.headers, 'host') !== undefined) {
    // RFC 9112 section 3.2.2.
    throw invalidSettings('a proxy replaces the Host of a plain HTTP request; use https:, or remove host()');
  }
}
