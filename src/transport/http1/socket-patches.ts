// undici's HTTP/1.1 client has no option for these things. Each patch touches one socket of our own, or its parser.
import type { Socket } from 'node:net';
import { wasDropped } from '../failures.js';

const FRAMING_BY_UNDICI = /(?<=\r\n)(?:transfer-encoding: chunked|content-length: 0\r\n|)\r\n$/;

/**
 * Puts a `transfer-encoding` on the next request. undici refuses that header, writes only `chunked` by
 * itself, and falls back to a length if the body turns out empty. It writes the head as one string.
 */
export function frameNextRequest(socket: Socket, transferEncoding: string): void {
  const { write } = socket;
  socket.write = (head: unknown) => {
    socket.write = write;
    const framing = typeof head === 'string' ? FRAMING_BY_UNDICI.exec(head) : null;
    if (!framing)
      throw new Error('This version of undici frames requests in a way that reqwright does not know');
    const emptyBody = framing[0].startsWith('transfer-encoding') ? '' : '\r\n0\r\n\r\n';
    const start = framing.input.slice(0, framing.index);
    return socket.write(`${start}transfer-encoding: ${transferEncoding}\r\n${emptyBody}`, 'latin1');
  };
}

/**
 * Spares undici the wait for `drain` after the last of `length` bytes. A prompt answer can come before that
 * event, and undici would take it for an early one and hang up.
 */
export function skipLastDrain(socket: Socket, length: number): void {
  const { write } = socket;
  let left = length;
  socket.write = (chunk: string | Uint8Array, encoding?: unknown) => {
    // The head is a string, and the body is bytes.
    if (typeof chunk !== 'string') left -= chunk.length;
    if (left <= 0) socket.write = write;
    return write.call(socket, chunk, encoding as BufferEncoding) || left <= 0;
  };
}

/**
 * Lets a server's early answer be read after it has hung up on an upload. A failed write would destroy the
 * socket with the answer still unread; held back, the failure shows on the reading side instead.
 */
export function readPastWriteErrors(socket: Socket): void {
  if (Object.hasOwn(socket, '_write')) return;
  type Done = (error?: Error | null) => void;
  const unlessDropped = (done: Done): Done => {
    return (error) => wasDropped(error) || done(error);
  };
  const { _write, _writev } = socket;
  socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, unlessDropped(done));
  socket._writev = (chunks, done) => _writev?.call(socket, chunks, unlessDropped(done));
}

/**
 * A 304 may state the length of the body that it does not have (RFC 9110 section 8.6). undici would miss that body
 * and hang up, so its parser is made to forget the length.
 */
export function forgetContentLength(socket: Socket): void {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'parser');
  Object.assign((key && Reflect.get(socket, key)) ?? {}, { contentLength: '' });
}

const STATUS_AT = 'HTTP/1.1 '.length;
const DIGIT_ONE = 0x31;

/**
 * Passes over a `100 Continue` that nobody asked for, as RFC 9110 section 15.2 demands. undici hangs up on it,
 * but ignores a 102, so it is relabelled. Returns a function to call before each request.
 */
export function toleratePrematureContinue(socket: Socket): () => void {
  const { push } = socket;
  let awaitsHead = false;
  socket.push = (chunk: Buffer | null) => {
    if (awaitsHead && chunk !== null)
      awaitsHead = chunk[STATUS_AT] === DIGIT_ONE && relabelInterimHeads(chunk);
    return push.call(socket, chunk);
  };
  return () => {
    awaitsHead = true;
  };
}

/** Returns true if the chunk held nothing but whole interim heads. */
function relabelInterimHeads(chunk: Buffer): boolean {
  let start = 0;
  while (start < chunk.length) {
    const status = /^HTTP\/1\.[01] (1\d\d)$/.exec(
      chunk.toString('latin1', start, start + STATUS_AT + 3),
    )?.[1];
    if (status === '100') chunk.write('102', start + STATUS_AT, 'latin1');
    const end = status === undefined ? -1 : chunk.indexOf('\r\n\r\n', start);
    if (end === -1) return false;
    start = end + 4;
  }
  return true;
}
