import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { getHeader, headerPairs } from '../../request/headers.js';
import type { HttpRequest } from '../../request/http-request.js';
import { declaredLength, fromHeaderRecord } from '../../response/raw-headers.js';
import { TransportFailure } from '../failures.js';
import { MAX_HEADER_BYTES, type TransportHandler, writeBody } from '../handler.js';
import type { TracedRequest } from './tracing.js';

// RFC 9113 section 7.
const REFUSED_STREAM = 7;

function headersOf({ method, path }: HttpRequest, headers: readonly string[]): Record<string, string> {
  const authority = getHeader(headers, 'host');
  return {
    ':method': method,
    ':path': path,
    ...(authority && { ':authority': authority }),
    ...Object.fromEntries(headerPairs(headers).filter(([name]) => name !== 'host' && name !== 'connection')),
  };
}

/** RFC 9113 section 8.7: in the first two cases the server has not begun to process the request. */
function whyClosed(
  session: ClientHttp2Session,
  stream: ClientHttp2Stream,
  lastServed: number | undefined,
  cause: unknown,
): Error {
  const wasLeftOut = lastServed !== undefined && (stream.id ?? Infinity) > lastServed;
  if (wasLeftOut && lastServed > 0)
    return new TransportFailure('HTTP2_GOAWAY', 'the server ended the session');
  if (wasLeftOut || stream.rstCode === REFUSED_STREAM) {
    return new TransportFailure('HTTP2_REFUSED_STREAM', 'the server refused the stream');
  }
  const what = `the HTTP/2 stream closed before the response was whole, with code ${stream.rstCode ?? 0}`;
  return new TransportFailure(session.destroyed ? 'CONNECTION_CLOSED' : 'HTTP2_STREAM_RESET', what, {
    cause,
  });
}

/** Sends one request on a session. */
export function sendOnStream(
  session: ClientHttp2Session,
  traced: TracedRequest,
  handler: TransportHandler,
  lastServedStream: () => number | undefined,
): void {
  // Only a signal makes Node reset a stream with CANCEL, and without first marking a cut upload as whole.
  const cancel = new AbortController();
  const stream = session.request(headersOf(handler.request, traced.headers), {
    endStream: handler.body === null,
    signal: cancel.signal,
  });
  let isAnswered = false;
  let missingBytes = 0;
  let streamError: unknown;

  const fail = (error: Error) => {
    if (!traced.end(error)) return;
    cancel.abort();
    handler.onError(error);
  };
  const failAsClosed = () =>
    traced.completed || fail(whyClosed(session, stream, lastServedStream(), streamError));

  stream.on('response', (record) => {
    const status = Number(record[':status']);
    const headers = fromHeaderRecord(record);
    if (headers.reduce((length, text) => length + text.length, 0) > MAX_HEADER_BYTES) {
      fail(new TransportFailure('HTTP2_HEADER_OVERFLOW', 'the response headers are too large'));
      return;
    }
    isAnswered = true;
    missingBytes = handler.request.method === 'HEAD' || status === 304 ? 0 : (declaredLength(headers) ?? 0);
    traced.onResponse(status, headers);
    handler.onResponseStart(status, '', headers, () => stream.resume());
    // Not before: Node tells of the headers a tick late, and would give data to an earlier listener first.
    stream.on('data', (chunk: Buffer) => {
      missingBytes -= chunk.length;
      if (!handler.onResponseData(chunk)) stream.pause();
    });
  });
  // Node also ends a stream that was reset, or whose connection broke.
  stream.on('end', () => {
    if (!isAnswered || stream.destroyed || stream.rstCode || missingBytes > 0) failAsClosed();
    else if (traced.end(undefined)) {
      if (!stream.writableFinished) cancel.abort();
      handler.onResponseEnd();
    }
  });
  stream.on('error', (error) => {
    streamError = error;
  });
  stream.on('close', failAsClosed);

  handler.onRequestStart(fail);
  if (handler.body !== null) writeBody(handler.body, stream);
}
