import type { Socket } from 'node:net';
import { type RawHeaders, rawHeader } from '../../response/head/raw-headers.js';

/** True for a body that only the close of the connection ends (RFC 9112 section 6.3). */
export function endsAtClose(headers: RawHeaders): boolean {
  const transferEncoding = rawHeader(headers, 'transfer-encoding');
  return transferEncoding === undefined
    ? rawHeader(headers, 'content-length') === undefined
    : !/chunked[ \t,]*$/i.test(transferEncoding);
}

/** True if the peer has reset the connection, which undici takes for the end of such a body. */
export function wasReset(socket: Socket): boolean {
  if (socket.errored) return true;
  // A reset that comes along with the last data reaches Node as a plain end. But the kernel has forgotten the peer.
  const handle = (socket as { _handle?: { getpeername?(address: object): number } })._handle;
  return Boolean(handle?.getpeername?.({}));
}
