import type { Settings } from '../call/settings.js';
import { InvalidRequestError } from '../errors.js';
import { webClass } from '../load.js';
import type { Body } from '../request/body/body.js';
import { Upload } from '../request/body/upload.js';
import { getHeader, headerPairs } from '../request/headers.js';
import { framedHeaders, type HttpRequest, urlOf } from '../request/http-request.js';
import { subjectOf } from '../request/secrets.js';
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

/** A fetch `Request`. Refuses what fetch would drop without a word. */
export function toFetchRequest(request: HttpRequest, { signals, redirects, auth }: Settings): Request {
  const { method, body, transferCodings } = request;
  const problems = [
    transferCodings?.length && 'fetch cannot send a transfer coding; use compress(), or toFetch()',
    getHeader(request.headers, 'host') && 'fetch cannot override the Host header; use toFetch()',
    auth && 'a Request cannot hold auth that runs when sending; use toFetch()',
  ].filter((problem) => typeof problem === 'string');
  if (problems.length > 0) throw new InvalidRequestError(subjectOf(request), problems);

  return new (webClass('Request'))(urlOf(request), {
    method,
    headers: headerPairs(transferCodings ? request.headers : framedHeaders(request)),
    body: body ? (body.bytes && !transferCodings ? body.bytes : streamOf(body)) : null,
    duplex: 'half',
    redirect: typeof redirects === 'number' ? 'follow' : redirects,
    signal: signals.length > 0 ? AbortSignal.any([...signals]) : null,
  });
}
