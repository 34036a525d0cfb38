import { channel } from 'node:diagnostics_channel';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { isRequestError, type RequestError } from '../results/errors.js';
import type { Timings } from '../results/responses.js';
import type { CallLog } from './call-log.js';

/** A call, as the diagnostics channels show it. All events of one call carry the same object. */
export interface DiagnosticRequest {
  /** The method. */
  readonly method: string;
  /** The URL, with secrets masked. */
  readonly url: string;
  /** The scheme, host and port. */
  readonly origin: string;
  /** The URL as written, such as `/users/{id}`, without its query. `undefined` if it was no string. */
  readonly template: string | undefined;
}

/**
 * A `closed` circuit lets requests out, an `open` circuit refuses them, and a `half-open` circuit lets one probe out
 * at a time.
 */
export type CircuitState = 'closed' | 'open' | 'half-open';

/** A key's change of state. */
export interface CircuitChange {
  /** The key. */
  readonly key: string;
  /** The state before. */
  readonly from: CircuitState;
  /** The state now. */
  readonly to: CircuitState;
}

/** The message of each diagnostics channel, by the channel's name. */
export interface DiagnosticEvents {
  /** A call has passed validation. */
  'reqwright:request:start': { readonly request: DiagnosticRequest };
  /** An attempt has failed, and the next follows in `delay` milliseconds. */
  'reqwright:request:retry': {
    readonly request: DiagnosticRequest;
    readonly attempt: number;
    readonly reason: string;
    readonly delay: number;
  };
  /** A redirect is being followed. */
  'reqwright:request:redirect': {
    readonly request: DiagnosticRequest;
    readonly status: number;
    readonly from: string;
    readonly to: string;
  };
  /** No headers have come in `delay` milliseconds, and a second request goes out if a limiter and a breaker let it. */
  'reqwright:request:hedge': { readonly request: DiagnosticRequest; readonly delay: number };
  /** A request waits for a limiter, as one of `queued`. */
  'reqwright:limiter:queued': {
    readonly request: DiagnosticRequest;
    readonly key: string;
    readonly queued: number;
  };
  /** The answer to this call has paused its key for `duration` milliseconds. */
  'reqwright:limiter:pause': {
    readonly request: DiagnosticRequest;
    readonly key: string;
    readonly duration: number;
  };
  /** A limiter's store has failed or stalled, and calls go on under the local limits. */
  'reqwright:limiter:store-error': {
    readonly request: DiagnosticRequest;
    readonly key: string;
    readonly error: unknown;
  };
  /** This call has changed the state of a circuit. */
  'reqwright:breaker:change': { readonly request: DiagnosticRequest } & CircuitChange;
  /** A cache's store has failed or stalled, and the call goes on without it. */
  'reqwright:cache:store-error': { readonly request: DiagnosticRequest; readonly error: unknown };
  /** A call has ended; a stream, with its body. `error` is a `RequestError`, or what the user's code threw. */
  'reqwright:request:end': {
    readonly request: DiagnosticRequest;
    readonly status: number | undefined;
    readonly error: unknown;
    readonly attempts: number;
    readonly timings: Timings;
  };
}

type Details<Name extends keyof DiagnosticEvents> = Omit<DiagnosticEvents[Name], 'request'>;

interface Observed {
  readonly request: HttpRequest;
  readonly settings: { readonly template: string | undefined };
}

const described = new WeakMap<Observed, DiagnosticRequest>();

function describeCall(call: Observed): DiagnosticRequest {
  const [{ secrets, origin }, written] = [call.request, call.settings.template];
  const request = described.get(call) ?? {
    ...subjectOf(call.request),
    origin: secrets.mask(origin),
    template: written && secrets.maskUrl(written.split(/[?#]/, 1)[0] as string),
  };
  described.set(call, request);
  return request;
}

/** A function that reports on one channel. `details` is called only if the channel has a subscriber. */
export function publisher<Name extends keyof DiagnosticEvents>(name: Name) {
  const target = channel(name);
  return (call: Observed, details: () => Details<Name>): void => {
    if (!target.hasSubscribers) return;
    const message: { request: DiagnosticRequest; key?: string } = {
      request: describeCall(call),
      ...details(),
    };
    // A key may be made of a credential.
    if (message.key) message.key = call.request.secrets.mask(message.key);
    target.publish(message);
  };
}

/** A failure in a word or two, with nothing from the request or the response in it. */
export function reasonOf(error: RequestError): string {
  if (error.code === 'NETWORK') return error.systemCode;
  return error.code === 'TIMEOUT' ? `${error.phase} timeout` : error.code;
}

const debugLog = process.env.NODE_DEBUG
  ? process.getBuiltinModule('node:util').debuglog('reqwright')
  : undefined;

/** Prints a line for one request on the wire. It exists only under `NODE_DEBUG=reqwright`. */
export const debugExchange = debugLog?.enabled
  ? (request: HttpRequest, log: CallLog, status: number | undefined, error: unknown): void => {
      const outcome = [status, error !== undefined && (isRequestError(error) ? reasonOf(error) : 'failed')];
      const { method, url } = subjectOf(request);
      const when = `attempt ${log.attempts}, ${log.timings.total.toFixed(1)} ms`;
      debugLog('%s %s -> %s (%s)', method, url, outcome.filter(Boolean).join(', '), when);
    }
  : undefined;
