import type { Attempt } from '../call/attempt.js';
import type { Call } from '../call/call.js';
import type { Tracer } from '../call/tracer.js';
import { getHeader } from '../request/headers.js';
import type { HttpRequest } from '../request/http-request.js';
import { PLACEHOLDER } from '../request/path-parameters.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { isRedirect, type ResponseHead } from '../response/head/head.js';
import { StreamingResponse } from '../response/streaming-response.js';
import { RedirectError } from '../results/errors.js';
import type { Admission } from './admission.js';
import { Exchange, type ExchangeOutcome } from './exchange.js';

const ORIGIN = /^(?:[a-z]+:)?\/\/[^/]*/i;
const withoutQuery = (url: string) => url.split(/[?#]/, 1)[0] as string;

/** The span's URL template, with the base URL's path. A path with no placeholder may hold ids, so it gives none. */
function templateOf(request: HttpRequest, { settings, request: first }: Call): string | undefined {
  const written = withoutQuery(settings.template ?? '');
  const path = written.replace(ORIGIN, '');
  if (
    request.redirects > 0 ||
    withoutQuery(request.path) !== withoutQuery(first.path) ||
    !PLACEHOLDER.test(path)
  )
    return undefined;
  const base = path === written ? withoutQuery(settings.baseUrl?.text ?? '').replace(ORIGIN, '') : '';
  return request.secrets.mask(`${base.replace(/\/$/, '')}/${path.replace(/^\//, '')}`);
}

/** OpenTelemetry's semantic conventions count a redirect past the limit as an error of its span. */
function redirectErrorOf(
  head: ResponseHead,
  { maxRedirects = Infinity }: Attempt,
): RedirectError | undefined {
  if (!isRedirect(head) || head.request.redirects < maxRedirects) return undefined;
  return new RedirectError(subjectOf(head.request), 'no more redirects are allowed', []);
}

/** Sends a request within a span that lasts until the response's body has ended. */
export function sendTraced(
  tracer: Tracer,
  admission: Admission,
  attempt: Attempt,
  outcome: ExchangeOutcome,
  needsNewConnection: boolean,
): void {
  const [{ request }, { call }] = [admission, attempt];
  const subject = subjectOf(request);
  const origin = request.secrets.mask(request.origin);
  const host = getHeader(request.headers, 'host');
  const span = tracer({
    ...subject,
    origin,
    host: host && request.secrets.mask(host),
    template: templateOf(request, call),
    resendCount: call.log.tracedRequests++,
  });
  const exchange: Exchange = new Exchange(request, attempt, {
    resolve(response) {
      const error = redirectErrorOf(response.head(), attempt);
      if (response instanceof StreamingResponse)
        response.whenEnded((ending) =>
          span.end(response.status, ending.failed ? ending.error : error, exchange.wire),
        );
      else span.end(response.status, error, exchange.wire);
      outcome.resolve(response);
    },
    reject(error, failure) {
      span.end(exchange.status, error, exchange.wire);
      outcome.reject(error, failure);
    },
  });
  exchange.send(admission, needsNewConnection, span);
}
