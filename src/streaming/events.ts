import { CallScope } from '../call/call-scope.js';
import type { Build } from '../call/run.js';
import type { Scope } from '../call/scope.js';
import type { Settings } from '../call/settings.js';
import { throwIfAborted } from '../call/signals.js';
import { applyChanges } from '../request/changes.js';
import { accepting, type HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { StreamState } from '../response/items/event-reader.js';
import { EVENT_STREAM, eventsOf } from '../response/items/events.js';
import { withReaderStack } from '../response/items/source.js';
import type { StreamingResponse } from '../response/streaming-response.js';
import { isRequestError, NetworkError } from '../results/errors.js';
import type { EventSizeOptions, ServerSentEvent } from '../results/responses.js';
import { deadlineError } from '../stages/deadline.js';
import { isTransient } from '../stages/retry/retries.js';
import { checkOptions, DELAY, isRecord, LIMIT, type Rule, TEXT } from '../util/values.js';
import { openStream, withChange, withProblems } from './terminal.js';

/** How `events()` reconnects. */
export interface ReconnectOptions {
  /**
   * The loop throws after this many reconnections in a row that brought neither an event nor a comment. Default: 10.
   */
  readonly limit?: number | undefined;
  /** The wait in milliseconds, until the server sets one with `retry:`. Default: 1000. */
  readonly delay?: number | undefined;
}

/** Options of `events()`. */
export interface EventsOptions extends EventSizeOptions {
  /** Sends the request again when the stream ends, breaks or stalls; a 204 stops that. Default: `false`. */
  readonly reconnect?: boolean | ReconnectOptions | undefined;
  /** The `Last-Event-ID` of the first request. Default: none. */
  readonly lastEventId?: string | undefined;
}

const RULES = {
  reconnect: [(value) => typeof value === 'boolean' || isRecord(value), 'true or an object of options'],
  lastEventId: TEXT,
  maxEventSize: LIMIT,
} satisfies Record<keyof EventsOptions, Rule>;

function resuming(request: HttpRequest, { lastEventId }: StreamState): HttpRequest {
  if (lastEventId === undefined) return request;
  // The standard sends the id as UTF-8, and header text holds one byte in each character.
  return applyChanges(request, { headers: { 'last-event-id': Buffer.from(lastEventId).toString('latin1') } });
}

export async function* readEvents(
  settings: Settings,
  build: Build,
  options: EventsOptions,
  loop: Scope,
): AsyncGenerator<ServerSentEvent, void, undefined> {
  const problems: string[] = [];
  const { reconnect, lastEventId, maxEventSize } = checkOptions('events()', options, RULES, problems);
  const tuning = typeof reconnect === 'object' ? reconnect : {};
  const { limit = 10, delay = 1000 } = checkOptions(
    'reconnect',
    tuning,
    { limit: LIMIT, delay: DELAY },
    problems,
  );
  if (reconnect && settings.streams.length > 0) {
    problems.push(
      'a stream cannot be sent again on reconnecting; give body() a function that makes the stream',
    );
  }

  const state: StreamState = { lastEventId, reconnectDelay: delay, silentConnections: 0 };
  let request: HttpRequest | undefined;
  // Validated for each connection, but the first request is kept: a reconnection has the same idempotency key.
  const rebuild = withChange(withProblems(build, problems), (prepared) => {
    request ??= accepting(prepared, EVENT_STREAM);
    return resuming({ ...request, secrets: prepared.secrets }, state);
  });

  const startedAt = Date.now();
  const hasTimeToReconnect = () => Date.now() + state.reconnectDelay < settings.deadline;
  for (; ; state.silentConnections++) {
    const mayReconnect = () => reconnect && state.silentConnections < limit;
    let response: StreamingResponse | undefined;
    try {
      response = await openStream(settings, rebuild, loop);
      if (response.status === 204) return;
      const { request: sent } = response.head();
      yield* eventsOf(response, { maxEventSize }, state, () => throwIfAborted(settings.signals, sent));
      if (!reconnect) return;
      const what = `${limit} reconnections in a row brought nothing; raise reconnect.limit to go on`;
      if (!mayReconnect()) throw new NetworkError(subjectOf(response.head().request), 'STREAM_ENDED', what);
    } catch (error) {
      if (
        loop.isOver ||
        !mayReconnect() ||
        !hasTimeToReconnect() ||
        !isRequestError(error) ||
        !isTransient(error)
      )
        throw withReaderStack(error);
    } finally {
      await response?.discard();
    }
    if (!hasTimeToReconnect())
      throw deadlineError(request as HttpRequest, settings.deadline, settings.deadline - startedAt);
    await new CallScope(settings, request).hold((scope) => scope.sleep(state.reconnectDelay), loop);
  }
}
