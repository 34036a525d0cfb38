import type { Readable } from 'node:stream';
import { releaseFrames } from '../../results/error-stacks.js';
import { isRequestError } from '../../results/errors.js';
import type { ResponseHead } from '../head/head.js';

/** What the parsers need of a streamed response. */
export interface ItemSource {
  readonly status: number;
  readonly body: Readable;
  head(): ResponseHead;
  header(name: string): string | undefined;
  discard(): Promise<void>;
}

/** A streamed body fails in a socket's callback. Called from the reading loop, this puts the reader in the stack. */
export function withReaderStack(error: unknown): unknown {
  if (!isRequestError(error)) return error;
  Error.captureStackTrace(error, withReaderStack);
  releaseFrames(error);
  return error;
}
