import { type Channel, channel } from 'node:diagnostics_channel';
import { isRequestError, type RequestError } from '../errors.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { CallLog } from '../response/call-log.js';
import type { Timings } from '../response-types.js';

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
  /** A call has ended; a stream, with its body. `error` is a `RequestError`, or what the user's code threw. */
  'reqwright:request:end': {
    readonly request: DiagnosticRequest;
    readonly status: number | undefined;
    readonly error: unknown;
    readonly attempts: number;
    readonly timings: Timings;
  };
}

const START = channel('reqwright:request:start');
const RETRY = channel('reqwright:request:retry');
const REDIRECT = channel('reqwright:request:redirect');
const END = channel('reqwright:request:end');

interface Observed {
  readonly request: HttpRequest;
  readonly settings: { readonly template: string | undefined };
  readonly log: CallLog;
}

const described = new WeakMap<Observed, DiagnosticRequest>();

function publish(target: Channel, call: Observed, details: object): void {
  let request = described.get(call);
  if (!request) {
    const written = call.settings.template;
    const subject = subjectOf(call.request);
    const template = written && call.request.secrets.maskUrl(written.split(/[?#]/, 1)[0] as string);
    request = { ...subject, origin: call.request.secrets.mask(call.request.origin), template };
    described.set(call, request);
  }
  target.publish({ request, ...details });
}

export function publishStart(call: Observed): void {
  if (START.hasSubscribers) publish(START, call, {});
}

export function publishRetry(call: Observed, attempt: number, reason: string, delay: number): void {
  if (RETRY.hasSubscribers) publish(RETRY, call, { attempt, reason, delay });
}

export function publishRedirect(call: Observed, status: number, from: HttpRequest, to: HttpRequest): void {
  if (REDIRECT.hasSubscribers)
    publish(REDIRECT, call, { status, from: subjectOf(from).url, to: subjectOf(to).url });
}

export function publishEnd(call: Observed, status: number | undefined, error: unknown): void {
  if (END.hasSubscribers)
    publish(END, call, { status, error, attempts: call.log.attempts, timings: call.log.timings });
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
