import type { PreparedRequest } from '../request/prepared-request.js';
import { InMemoryResponse, type ReceivedResponse } from '../response/response.js';
import { statusError } from '../response/status/status-error.js';
import type { StreamingResponse } from '../response/streaming-response.js';
import type { HttpStatusError } from '../results/errors.js';
import type { Terms } from './attempt.js';
import { Attempt, type Next } from './attempt.js';
import { Call } from './call.js';
import type { Scope } from './scope.js';
import { accepts, type CallSettings } from './settings.js';

/** A builder's `build()`. It is run for each call, and throws if the request is not valid. */
export type Build = () => PreparedRequest;

/** The method by which the library's own code gets what a terminal needs from a builder. */
export const SETTINGS_AND_BUILD: unique symbol = Symbol.for('reqwright.settings');

/** Takes a response from the hooks to the caller, who finds its body whole whatever they have read of it. */
export function handOver(response: ReceivedResponse, call: Call): void {
  response.rewind();
  call.handover.isDone = true;
}

/** The error for a status that is not accepted. Such a response is always buffered. */
export function unacceptedStatus(response: ReceivedResponse, call: Call): HttpStatusError | undefined {
  if (
    response.status < 400 ||
    !(response instanceof InMemoryResponse) ||
    accepts(call.settings, response.status)
  )
    return undefined;
  return statusError(response);
}

/** How a body reaches the caller. A `consumed` body is streamed, and read to its end before the call returns. */
export interface ResponseByMode {
  buffered: InMemoryResponse;
  streamed: StreamingResponse;
  consumed: StreamingResponse;
}
export type BodyMode = keyof ResponseByMode;

/** The terms of a call's first attempt. When the `parent` scope is cancelled, so is the call. */
export type CallTerms = Terms & { readonly parent?: Scope };

/** The life cycle of every call, around the stages in `send`. A `streamed` call ends later, with its body. */
export async function run<Mode extends BodyMode>(
  send: Next,
  settings: CallSettings,
  build: Build,
  mode: Mode,
  terms?: CallTerms,
): Promise<ResponseByMode[Mode]> {
  const call = new Call(settings, build(), mode !== 'buffered');
  let response: ReceivedResponse | undefined;
  // The error is thrown only once, at the end, as each throw costs a twentieth of a call.
  let failure: { readonly error: unknown } | undefined;
  try {
    call.begin(terms?.parent);
    response = await send(call.request, new Attempt(call, terms));
    handOver(response, call);
    const error = unacceptedStatus(response, call);
    if (error) failure = { error };
    else if (call.progress && !call.isStreamed) await call.progress.settled();
  } catch (error) {
    failure = { error };
  }
  if (failure || !response) {
    await call.scope.cancel(failure?.error);
    const refusal = call.log.refusalCutBy(failure?.error);
    throw call.fail(refusal ? statusError(refusal) : failure?.error, response?.status);
  }

  const { status } = response;
  if (mode === 'streamed') {
    (response as StreamingResponse).whenEnded((end) =>
      end.failed ? call.fail(end.error, status) : call.succeed(status),
    );
  } else {
    const leftovers = call.succeed(status);
    if (leftovers) await leftovers;
  }
  return response as ResponseByMode[Mode];
}
