import type { Build } from '../call/run.js';
import type { HttpRequest } from '../request/http-request.js';
import { UNWRAP, WRAP } from '../request/prepared-request.js';
import { releaseFrames } from '../results/error-stacks.js';
import { type ErrorSubject, InvalidRequestError, isRequestError } from '../results/errors.js';

/** A build whose request is changed once it has passed validation. */
export function withChange(build: Build, amend: (request: HttpRequest) => HttpRequest): Build {
  return () => {
    const prepared = build();
    return prepared[WRAP](amend(prepared[UNWRAP]()));
  };
}

/** A streamed body fails in a socket's callback. Called from the reading loop, this puts the reader in the stack. */
export function withReaderStack(error: unknown): unknown {
  if (!isRequestError(error)) return error;
  Error.captureStackTrace(error, withReaderStack);
  releaseFrames(error);
  return error;
}

/** A build that is refused if the terminal's own options have problems, together with the builder's. */
export function withProblems(build: Build, problems: readonly string[]): Build {
  if (problems.length === 0) return build;
  return () => {
    let subject: ErrorSubject;
    try {
      subject = build().toJSON();
    } catch (error) {
      if (!(error instanceof InvalidRequestError)) throw error;
      throw new InvalidRequestError(error, [...error.problems, ...problems]);
    }
    throw new InvalidRequestError(subject, problems);
  };
}
