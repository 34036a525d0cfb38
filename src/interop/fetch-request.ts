import type { Settings } from '../call/settings.js';
import { hasMiddleware } from '../call/settings.js';
import type { Body } from '../request/body/body.js';
import { CODINGS } from '../request/body/compression.js';
import { Upload } from '../request/body/upload.js';
import { forbidsBody } from '../request/framing.js';
import { getHeader, headerPairs, spelled } from '../request/headers.js';
import { framedHeaders, type HttpRequest, urlOf, withHeader } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { InvalidRequestError } from '../results/errors.js';
import { webClass } from '../runtime/load.js';
import { routingOptionIn } from '../transport/connection-options.js';
import { warnOnce } from '../util/warnings.js';
import { toWebStream } from './web-stream.js';

function streamOf(body: Body): ReadableStream<Uint8Array> {
  let failure: unknown;
  const onError = (error: unknown) => {
    failure = error;
  };
  const upload = new Upload(body, [], { onError });
  const chunks = upload[Symbol.asyncIterator]();
  const next = () => chunks.next().catch((error) => Promise.reject(failure ?? error));
  return toWebStream(next, () => upload.close());
}

/** fetch decodes zstd from undici 7.11, which is later than Node's own zlib has it. */
function fetchDecodesZstd(): boolean {
  return (process.versions.undici ?? '').localeCompare('7.11', 'en', { numeric: true }) >= 0;
}

/** A fetch `Request`. Refuses what fetch would drop without a word. */
export function toFetchRequest(given: HttpRequest, settings: Settings): Request {
  const { signals, redirects, auth, decompresses, pool, connection } = settings;
  const { method, body, transferCodings } = given;
  const option = routingOptionIn(pool?.options ?? connection);
  const problems = [
    transferCodings?.length && 'fetch cannot send a transfer coding; use compress(), or toFetch()',
    getHeader(given.headers, 'host') && 'fetch cannot override the Host header; use toFetch()',
    body && forbidsBody(method) && `fetch cannot send a body with ${method}; use send()`,
    auth.length > 0 && 'a Request cannot hold auth that runs when sending; use toFetch()',
    option && `a Request cannot hold the connection option "${option}"; use toFetch()`,
    !decompresses && 'fetch always decompresses; use toFetch()',
  ].filter((problem) => typeof problem === 'string');
  if (problems.length > 0) throw new InvalidRequestError(subjectOf(given), problems);
  if (settings.dispatcher || settings.jar || hasMiddleware(settings))
    warnOnce('toFetchRequest() ignores dispatcher(), cookies() and use(); toFetch() keeps them');

  const offersZstdInVain =
    getHeader(given.headers, 'accept-encoding') === CODINGS.join(', ') && !fetchDecodesZstd();
  const request = offersZstdInVain ? withHeader(given, 'accept-encoding', 'gzip, deflate, br') : given;
  return new (webClass('Request'))(urlOf(request), {
    method,
    headers: headerPairs(
      spelled(transferCodings ? request.headers : framedHeaders(request), request.spellings),
    ),
    body: body ? (body.bytes && !transferCodings ? body.bytes : streamOf(body)) : null,
    duplex: 'half',
    redirect: typeof redirects === 'number' ? 'follow' : redirects === 'manual' ? 'manual' : 'error',
    signal: signals.length > 0 ? AbortSignal.any([...signals]) : null,
  });
}
