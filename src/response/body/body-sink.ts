import { subjectOf } from '../../request/secrets/secrets.js';
import { TooLargeError } from '../../results/errors.js';
import type { ResponseHead } from '../head/head.js';

/** Where a decoded body goes. Exactly one of `complete` and `fail` follows, once the connection is released. */
export interface BodySink {
  /** Returns false to ask for a pause. */
  write(chunk: Buffer): boolean;
  complete(): void;
  fail(error: unknown): void;
}

/** Where a body comes from. */
export interface BodySource {
  /** Ends a pause. */
  resume(): void;
  /** The reader has taken some data. */
  onRead(): void;
  /** Takes what has come so far for the whole body. Settles when the connection is released. */
  stop(): Promise<void> | undefined;
  cancel(error: unknown): Promise<void> | undefined;
}

export function bodyTooLarge(head: ResponseHead, limit: number): TooLargeError {
  const what = `the response body is larger than the limit of ${limit} bytes; raise maxResponseSize()`;
  return new TooLargeError(subjectOf(head.request), what, limit);
}
