import { isRequestError, type RequestError } from '../results/errors.js';
import type { BufferedResponse } from '../results/responses.js';
import type { ErrorMapping } from './error-mapping.js';

/** What `trySend()` gives. Testing `ok` narrows it. */
export type SendResult =
  | { readonly ok: true; readonly response: BufferedResponse; readonly error?: undefined }
  | { readonly ok: false; readonly error: RequestError; readonly response?: undefined };

/** The result holds the error itself. Only what its response's readers throw goes through `mapping`. */
export async function settle(
  sending: Promise<BufferedResponse>,
  mapping: ErrorMapping | undefined,
): Promise<SendResult> {
  try {
    const response = await sending;
    mapping?.coverReaders(response);
    return { ok: true, response };
  } catch (error) {
    if (!isRequestError(error)) throw error;
    if (error.code === 'HTTP_STATUS') mapping?.coverReaders(error.response);
    return { ok: false, error };
  }
}
