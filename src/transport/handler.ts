import type { Writable } from 'node:stream';
import type { Ticket } from '../load-control/queue.js';
import type { HttpRequest } from '../request/http-request.js';
import type { RawHeaders } from '../response/head/raw-headers.js';

export const MAX_HEADER_BYTES = 64 * 1024;
/** How long an idle connection is kept: undici's default, just under the 5 s after which many servers hang up. */
export const DEFAULT_KEEP_ALIVE = 4000;

/** What a connection speaks, and to whom. A Unix socket has its path for an address, and no port. */
export interface Wire {
  readonly version: '1.1' | '2';
  readonly peer: { readonly address: string; readonly port?: number };
}

/** A request's hold on a connection, or on its place in a queue. */
export interface Lease {
  /** Known once the request has started, if the connection is ours. */
  readonly wire?: Wire | undefined;
  /** Gives a promise if something has to close first. `isWhole` says that both bodies went through to their ends. */
  release(isWhole: boolean): Promise<void> | undefined;
}

/** Decides whether a request may go out, once the transport has room for it. */
export interface Admitter extends Ticket {
  /** False if there is nothing to decide, so that `admit()` need not be called. */
  readonly hasConditions: boolean;
  /**
   * Calls `proceed` when the request may open its connection, or go out on it. The handler's request may have been
   * replaced by then. If the request may not go, its lease is released instead.
   */
  admit(step: 'connect' | 'send', proceed: () => void): void;
}

/** What the transport is given: a request to send, and the events to report on the way. */
export interface TransportHandler {
  readonly request: HttpRequest;
  /** The request's body: in one piece, or read as it is sent. */
  readonly body: Buffer | AsyncIterable<Buffer> | null;
  /** Asks for a new connection, after an old one proved stale. */
  readonly needsNewConnection: boolean;
  readonly admission?: Admitter | undefined;
  /** Set by the transport, and released once by the handler. */
  lease: Lease | undefined;
  /** Set by the transport if the connection has carried a request before. */
  isOnReusedConnection?: boolean;
  /** The request waits for a connection to be made. If it is called again, that wait starts anew. */
  onConnecting(): void;
  /** The connection has been made. */
  onConnected?(): void;
  /** The request waits for its turn in a pool. */
  onQueued?(): void;
  /** The pool has no connection for it in time. The pool's queue lasts for `retryAfter` ms. */
  onTurnedAway?(retryAfter: number | undefined): void;
  /** The request is about to be written. */
  onRequestStart(abort: (error: Error) => void): void;
  /** The final head; no 1xx is reported. */
  onResponseStart(status: number, statusText: string, headers: RawHeaders, resume: () => void): void;
  /** Returns false to ask for a pause until `resume` is called. */
  onResponseData(chunk: Buffer): boolean;
  onResponseEnd(): void;
  onError(error: unknown): void;
}

/** Calls `proceed` once the handler's request has been admitted. A failure of `proceed` goes to the handler. */
export function whenAdmitted(handler: TransportHandler, step: 'connect' | 'send', proceed: () => void): void {
  const guarded = () => {
    try {
      proceed();
    } catch (error) {
      handler.onError(error);
    }
  };
  if (handler.admission?.hasConditions) handler.admission.admit(step, guarded);
  else guarded();
}

/** Reports a response that is an iterable to a handler, at the handler's pace. */
export async function reportResponse(
  handler: Pick<TransportHandler, 'onResponseStart' | 'onResponseData' | 'onResponseEnd'>,
  head: { status: number; statusText: string; headers: RawHeaders },
  chunks: AsyncIterable<Buffer>,
): Promise<void> {
  let wake: (() => void) | undefined;
  handler.onResponseStart(head.status, head.statusText, head.headers, () => wake?.());
  for await (const chunk of chunks) {
    if (handler.onResponseData(chunk)) continue;
    await new Promise<void>((resolve) => {
      wake = resolve;
    });
  }
  handler.onResponseEnd();
}

/** Writes a body to a Node stream. If the body fails, the stream is left open: its end would mean "whole". */
export async function writeBody(body: TransportHandler['body'], target: Writable): Promise<void> {
  if (body === null || Buffer.isBuffer(body)) {
    target.end(body ?? undefined);
    return;
  }
  try {
    for await (const chunk of body) {
      if (target.destroyed) return;
      if (!target.write(chunk)) await new Promise((resolve) => target.once('drain', resolve));
    }
    target.end();
  } catch {
    // The upload reports its own failure to the handler.
  }
}
