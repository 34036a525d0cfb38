import { getHeader } from '../request/headers.js';
import { type HttpRequest, withHeader } from '../request/http-request.js';

const keyOf = (member: string) => member.split('=', 1)[0]?.trim();

/** The caller's own baggage members are kept, and override the trace context's members with the same key. */
function mergedBaggage(own: string, ofContext: string): string {
  const keys = own.split(',').map(keyOf);
  return [own, ...ofContext.split(',').filter((member) => !keys.includes(keyOf(member)))].join(',');
}

/** Adds the headers that carry a span's context. If the request `mayBeSigned`, the headers that it has are kept. */
export function withSpanHeaders(
  request: HttpRequest,
  headers: Readonly<Record<string, string>>,
  mayBeSigned: boolean,
): HttpRequest {
  const has = (name: string) => mayBeSigned && getHeader(request.headers, name) !== undefined;
  return Object.entries(headers).reduce((traced, [written, value]) => {
    const name = written.toLowerCase();
    // The span's `tracestate` belongs to the span's `traceparent`.
    if (has(name) || (name === 'tracestate' && has('traceparent'))) return traced;
    const own = name === 'baggage' && getHeader(request.headers, name);
    return withHeader(traced, name, own ? mergedBaggage(own, value) : value);
  }, request);
}
