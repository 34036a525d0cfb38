import type { HeaderPair } from '../../request/secrets/masked-message.js';
import { InvalidRequestError } from '../../results/errors.js';

/** The most that a file may hold, and so also one body in it. */
export const MAX_FILE_SIZE = 64 * 1024 * 1024;

/** Header names are in lower case, and bodies have their codings undone. */
export interface RecordedRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: readonly HeaderPair[];
  readonly body: Buffer;
}

export interface RecordedResponse {
  readonly status: number;
  readonly statusText: string;
  readonly headers: readonly HeaderPair[];
  readonly body: Buffer;
  /** True if the codings could not be undone, so that the body is as it was sent. */
  readonly isCoded: boolean;
}

/** One request on the wire, and what came of it. */
export interface Recorded {
  readonly request: RecordedRequest;
  readonly response: RecordedResponse | undefined;
  /** The response was whole; or the client left first, as from an event stream or at a timeout; or the network failed. */
  readonly ending: 'whole' | 'open' | { readonly code: string; readonly message: string };
}

export function headerOf(headers: readonly HeaderPair[], name: string): string | undefined {
  return headers.find(([each]) => each === name)?.[1];
}

export function recordingError(path: string, problem: string, cause?: unknown): InvalidRequestError {
  return new InvalidRequestError(
    { method: '', url: '' },
    [`the recording ${path} ${problem}`],
    cause ? { cause } : undefined,
  );
}
