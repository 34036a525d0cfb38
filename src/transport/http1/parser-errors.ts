import { messageOf } from '../../util/values.js';

/** undici's parser gives its errors no code, and calls a response that was cut a bad end of file. */
export function codeOfParserError(error: Record<PropertyKey, unknown>): string | undefined {
  if (error.name !== 'HTTPParserError') return undefined;
  return messageOf(error).includes('EOF') ? 'CONNECTION_CLOSED' : 'BAD_RESPONSE';
}

/** The errors of undici's and Node's parsers hold the bytes around the fault, which can be a cookie. */
export function dropQuotedBytes(error: object): void {
  for (const name of ['data', 'rawPacket']) Reflect.deleteProperty(error, name);
}
