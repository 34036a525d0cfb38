import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import {
  BlockedAddressError,
  type ErrorSubject,
  InvalidRequestError,
  NetworkError,
  TimeoutError,
  TooLargeError,
} from '../results/errors.js';
import { isObject, messageOf } from '../util/values.js';
import { MAX_HEADER_BYTES } from './handler.js';
import { codeOfParserError, dropQuotedBytes } from './http1/parser-errors.js';

/** A failure that the transport itself finds. Like Node's and undici's errors, it is known by its code. */
export class TransportFailure extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function invalidSettings(problem: string, options?: ErrorOptions): TransportFailure {
  return new TransportFailure('INVALID_SETTINGS', problem, options);
}

/** Carries an error from the user's code through the transport, to be thrown as it is. */
export function thrownByUser(cause: unknown): TransportFailure {
  return new TransportFailure('THROWN_BY_USER', messageOf(cause), { cause });
}

const proxies = new WeakMap<object, string>();

/** Notes that a failure was one to reach a proxy. The error keeps its code, and its message will name the proxy. */
export function atProxy(error: unknown, proxy: URL): unknown {
  if (isObject(error)) proxies.set(error, proxy.host);
  return error;
}

type Translation = (subject: ErrorSubject, cause: Error) => unknown;

const invalid: Translation = (subject, cause) => new InvalidRequestError(subject, [cause.message], { cause });
const headersTooLarge: Translation = (subject, cause) => {
  const what = `the response headers are larger than the limit of ${MAX_HEADER_BYTES} bytes`;
  return new TooLargeError(subject, what, MAX_HEADER_BYTES, { cause });
};

const WRONG_UNDICI =
  '; this version of undici does not serve: reqwright needs undici 7 (7.16 or later) for itself, so leave it out of any override, and takes a dispatcher of undici 7 or 8';

/** The codes that mean something other than `NETWORK`. */
const TRANSLATIONS: Readonly<Record<string, Translation>> = {
  THROWN_BY_USER: (_, failure) => failure.cause,
  ADDRESS_BLOCKED: (subject, failure) => new BlockedAddressError(subject, failure.message),
  INVALID_SETTINGS: invalid,
  // A module could not be loaded.
  INVALID_REQUEST: (subject, { message, cause }) => new InvalidRequestError(subject, [message], { cause }),
  UND_ERR_INVALID_ARG: (subject, cause) => {
    const fix = /^invalid on\w+ method$/.test(cause.message) ? WRONG_UNDICI : '';
    return new InvalidRequestError(subject, [cause.message + fix], { cause });
  },
  UND_ERR_NOT_SUPPORTED: invalid,
  UND_ERR_CLOSED: invalid,
  ERR_HTTP2_INVALID_CONNECTION_HEADERS: invalid,
  UND_ERR_HEADERS_OVERFLOW: headersTooLarge,
  HPE_HEADER_OVERFLOW: headersTooLarge,
  HTTP2_HEADER_OVERFLOW: headersTooLarge,
  // Only a user's dispatcher has limits of its own.
  UND_ERR_CONNECT_TIMEOUT: (subject, cause) => new TimeoutError(subject, 'connect', undefined, { cause }),
  UND_ERR_HEADERS_TIMEOUT: (subject, cause) => new TimeoutError(subject, 'headers', undefined, { cause }),
  UND_ERR_BODY_TIMEOUT: (subject, cause) => new TimeoutError(subject, 'idle', undefined, { cause }),
};

const CERTIFICATE =
  /CERT|^UNABLE_TO_|CRL|^INVALID_(?:CA|PURPOSE)$|^(?:HOSTNAME_MISMATCH|PATH_LENGTH_EXCEEDED)$/;
const MISCONFIGURED = /^ERR_(?:SSL|TLS|OSSL)_|^(?:EPROTO|PROXY_REFUSED|POOL_DESTROYED|UND_ERR_DESTROYED)$/;
const OF_OUR_PROCESS =
  /^(?:E[MN]FILE|ENOBUFS|ENOMEM|EADDR(?:NOTAVAIL|INUSE)|POOL_DESTROYED|UND_ERR_DESTROYED)$/;
const DROPPED = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE', 'CONNECTION_CLOSED', 'HTTP2_PING_TIMEOUT']);

export function codeOf(error: unknown): string {
  if (!isObject(error)) return 'UNKNOWN';
  return typeof error.code === 'string' ? error.code : (codeOfParserError(error) ?? 'UNKNOWN');
}

/** True if the other side closed or reset the connection. */
export function wasDropped(error: unknown): boolean {
  return DROPPED.has(codeOf(error));
}

/** True if trying again would fail in the same way. */
export function isPermanent({ systemCode }: NetworkError): boolean {
  return CERTIFICATE.test(systemCode) || MISCONFIGURED.test(systemCode);
}

/** True if this process ran out of files, memory or ports, or itself destroyed the connection. */
export function isOfOurProcess({ systemCode }: NetworkError): boolean {
  return OF_OUR_PROCESS.test(systemCode);
}

function explain(cause: unknown, code: string): string {
  // A name with several addresses fails with one error for each, and no message of its own.
  if (isObject(cause) && Array.isArray(cause.errors)) return cause.errors.map(messageOf).join(', ');
  if (code === 'CONNECTION_CLOSED' && !messageOf(cause).includes('while opening'))
    return 'the connection closed before the response was whole';
  const reason = isObject(cause) && typeof cause.reason === 'string' ? cause.reason : messageOf(cause);
  return CERTIFICATE.test(code) ? `certificate check failed: ${reason}` : reason;
}

/** Turns an error of undici, Node or the transport into ours. */
export function translate(cause: unknown, request: HttpRequest): unknown {
  const subject = subjectOf(request);
  const code = codeOf(cause);
  if (isObject(cause) && code !== 'THROWN_BY_USER') {
    dropQuotedBytes(cause);
    // A dispatcher's error may quote the path, and a look-up's the host.
    request.secrets.maskCause(cause);
  }
  if (Object.hasOwn(TRANSLATIONS, code)) return TRANSLATIONS[code]?.(subject, cause as Error);
  const error = new NetworkError(subject, code, request.secrets.quote(explain(cause, code), 400), { cause });
  if (proxies.has(cause as object))
    error.message += `, while connecting to the proxy ${proxies.get(cause as object)}`;
  return error;
}
