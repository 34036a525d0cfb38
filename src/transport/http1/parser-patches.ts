// undici has no option for these things either, and they can be mended only in its parser.
import type { Socket } from 'node:net';

interface Parser {
  readonly ptr: number;
  readonly llhttp: { llhttp_set_lenient_keep_alive?(parser: number, isOn: number): void };
  contentLength: string;
  onHeadersComplete(status: number, upgrade: boolean, shouldKeepAlive: boolean): number;
}

/** Is called once undici has taken a socket. */
export function patchParser(socket: Socket): void {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'parser');
  const parser: Parser | undefined = key && Reflect.get(socket, key);
  if (!parser?.onHeadersComplete) return;
  const { onHeadersComplete } = parser;
  parser.onHeadersComplete = (status, upgrade, shouldKeepAlive) => {
    // A 304 may state the length of the body that it does not have (RFC 9110 section 8.6). undici would miss that.
    if (status === 304) parser.contentLength = '';
    // The close that a 1xx announces comes after the final answer, which the parser would else refuse.
    if (status < 200 && !shouldKeepAlive) parser.llhttp.llhttp_set_lenient_keep_alive?.(parser.ptr, 1);
    // undici fails an assertion on a 101 without `upgrade`, where it refuses any other by name.
    if (status === 101) return onHeadersComplete.call(parser, status, true, shouldKeepAlive);
    // A 100 that nobody asked for must be passed over (section 15.2). undici hangs up on it, but ignores a 102.
    return onHeadersComplete.call(parser, status === 100 ? 102 : status, upgrade, shouldKeepAlive);
  };
}
