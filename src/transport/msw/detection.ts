// msw cannot see undici, so requests take node:http while it listens. The marks read here are private to msw.
import { load } from '../../runtime/load.js';
import { FIND_DOUBLE, testHooks } from '../doubles.js';

/**
 * Where a mock stands in the way of node:http.
 * - `request`: msw up to 2.4.3 replaces the request, and dials its host before any handler is asked.
 * - `agent`: later msw 2 replaces the agent, and asks the request's own agent only to pass it through.
 * - `socket`: msw 3 replaces the socket's `connect`. What serves it also serves a mock that is not known.
 */
export type Interception = 'request' | 'agent' | 'socket';

const FORCED = Symbol.for('reqwright.msw');

const marks = globalThis as {
  [FORCED]?: true;
  [mark: symbol]: unknown;
  __MSW_INTERCEPTORS_REGISTRY?: Map<symbol, { readyState?: string }>;
  __MSW_INTERNAL_CONNECTION_CONTEXT?: { run<Socket>(connect: () => Socket): Socket };
};

export function forceMswRoute(): void {
  marks[FORCED] = true;
}

function byMswMarks(): Interception | undefined {
  if (marks.__MSW_INTERCEPTORS_REGISTRY?.get(Symbol.for('socket-interceptor'))?.readyState === 'ACTIVE')
    return 'socket';
  // Most of msw 2 uses symbols that are not registered, so they can only be found by their descriptions.
  const applied = Object.getOwnPropertySymbols(globalThis)
    .filter(({ description }) => description === 'http' || description === 'client-request-interceptor')
    .find((mark) => (marks[mark] as { readyState?: string } | undefined)?.readyState === 'APPLIED');
  return applied && (applied.description === 'http' ? 'request' : 'agent');
}

/**
 * A sign that needs no name of msw's. Tracing agents wrap `fetch` and `http.request` too, but only a mock has to
 * stand in for the classes: to catch `new ClientRequest()`, and to keep the case of header names.
 */
function hasProxiedClasses(): boolean {
  const { isProxy } = load.util().types;
  const { request, ClientRequest } = load.http();
  // Reading `Headers` loads the whole of Node's fetch, which an untouched process is spared.
  const isWrapped = isProxy(request) || request.name !== 'request';
  return isProxy(ClientRequest) || (isWrapped && isProxy(globalThis.Headers));
}

let seenRequest: unknown;
let seenFetch: unknown;
let found: Interception | undefined;

/** `undefined` unless a mock is listening. It is looked for only when `fetch` or `http.request` has changed. */
export function interception(): Interception | undefined {
  const { request } = load.http();
  if (request !== seenRequest || globalThis.fetch !== seenFetch) {
    found = byMswMarks() ?? (hasProxiedClasses() ? 'socket' : undefined);
    seenRequest = request;
    seenFetch = globalThis.fetch;
  }
  if (found || !(marks[FORCED] || testHooks[FIND_DOUBLE])) return found;
  // nock 13 has a request class of its own, and goes by the host that is dialled.
  if (load.http().ClientRequest.name !== 'ClientRequest') return 'agent';
  return marks[FORCED] && 'socket';
}

/** Opens a socket that msw 3 leaves alone. It would else stand in for TLS, and hide ALPN and certificate errors. */
export function unseenByMsw<Socket>(connect: () => Socket): Socket {
  return marks.__MSW_INTERNAL_CONNECTION_CONTEXT?.run(connect) ?? connect();
}
