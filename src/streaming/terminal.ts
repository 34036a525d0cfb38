import type { Build } from '../call/run.js';
import type { Scope } from '../call/scope.js';
import type { Settings } from '../call/settings.js';
import type { HttpRequest } from '../request/http-request.js';
import { UNWRAP, WRAP } from '../request/prepared-request.js';
import type { StreamingResponse } from '../response/streaming-response.js';
import { type ErrorSubject, InvalidRequestError } from '../results/errors.js';
import { makeCall } from '../stages/pipeline.js';

/** A build whose request is changed once it has passed validation. */
export function withChange(build: Build, amend: (request: HttpRequest) => HttpRequest): Build {
  return () => {
    const prepared = build();
    return prepared[WRAP](amend(prepared[UNWRAP]()));
  };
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

/** Makes a streamed call for a loop. When the loop's scope ends, so does the call, wherever it is. */
export async function openStream(settings: Settings, build: Build, loop: Scope): Promise<StreamingResponse> {
  const opening = loop.branch();
  const response = await makeCall(settings, build, 'streamed', { parent: opening }).finally(() =>
    loop.remove(opening),
  );
  // From here on the reader has only left early, which is no failure of the call.
  const reading = { cancel: () => response.discard() };
  if (loop.isOver) await reading.cancel();
  loop.add(reading);
  response.whenEnded(() => loop.remove(reading));
  return response;
}
