import type { RequestError } from './errors.js';

/** Until an error's stack is read, V8 keeps the objects of each frame alive, and with them the request's body. */
export function releaseFrames(error: Error): void {
  void error.stack;
}

/** True if a call has already ended in this error, as when a token provider's own request failed. */
export function belongsToFinishedCall(error: RequestError): boolean {
  return error.timings !== undefined;
}
