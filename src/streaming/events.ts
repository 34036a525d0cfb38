import { CallScope } from '../call/call-scope.js';
import type { Build } from '../call/run.js';
import type { Settings } from '../call/settings.js';
import { throwIfAborted } from '../call/signals.js';
import { applyChanges } from '../request/changes.js';
import { accepting, type HttpRequest } from '../request/http-request.js';
import { mediaTypeOf } from '../request/media-type.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { undecodable } from '../response/decoding/json.js';
import type { StreamingResponse } from '../response/streaming-response.js';
import { isRequestError, NetworkError } from '../results/errors.js';
import { deadlineError } from '../stages/deadline.js';
import { makeCall } from '../stages/pipeline.js';
import { isTransient } from '../stages/retry/retries.js';
import { checkOptions, DELAY, ignore, isRecord, LIMIT, type Rule, TEXT } from '../util/values.js';
import { EventReader, type ServerSentEvent, type StreamState } from './event-reader.js';
import { DEFAULT_MAX_ITEM } from './lines.js';
import { withChange, withProblems, withReaderStack } from './terminal.js';
import { utf8Chunks } from './utf8-chunks.js';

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
export interface EventsOptions {
  /** Sends the request again when the stream ends, breaks or stalls; a 204 stops that. Default: `false`. */
  readonly reconnect?: boolean | ReconnectOptions | undefined;
  /** The `Last-Event-ID` of the first request. Default: none. */
  readonly lastEventId?: string | undefined;
  /** The most bytes in the lines of one event. Default: 16 MiB. */
  readonly maxEventSize?: number | undefined;
}

const RULES = {
  reconnect: [(value) => typeof value === 'boolean' || isRecord(value), 'true or an object of options'],
  lastEventId: TEXT,
  maxEventSize: LIMIT,
} satisfies Record<keyof EventsOptions, Rule>;

const EVENT_STREAM = 'text/event-stream';
// The wrong answer may never end, and its start is only wanted for the message.
const PREVIEW_WAIT = 100;

async function refuseOtherType(response: StreamingResponse): Promise<void> {
  if (mediaTypeOf(response.header('content-type')).essence === EVENT_STREAM) return;
  const timer = setTimeout(() => response.discard(), PREVIEW_WAIT);
  const first = await response.body[Symbol.asyncIterator]().next().catch(ignore);
  clearTimeout(timer);
  const why = `the ${response.status} answer is not ${EVENT_STREAM}`;
  throw undecodable(response.head(), 'the body', 'server-sent events', why, String(first?.value ?? ''));
}

function resuming(request: HttpRequest, { lastEventId }: StreamState): HttpRequest {
  if (lastEventId === undefined) return request;
  // The standard sends the id as UTF-8, and header text holds one byte in each character.
  return applyChanges(request, { headers: { 'last-event-id': Buffer.from(lastEventId).toString('latin1') } });
}

export async function* readEvents(
  settings: Settings,
  build: Build,
  options: EventsOptions,
): AsyncGenerator<ServerSentEvent, void, undefined> {
  const problems: string[] = [];
  const {
    reconnect,
    lastEventId,
    maxEventSize = DEFAULT_MAX_ITEM,
  } = checkOptions('events()', options, RULES, problems);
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

  const state: StreamState = { lastEventId, reconnectDelay: delay };
  let request: HttpRequest | undefined;
  // Validated for each connection, but the first request is kept: a reconnection has the same idempotency key.
  const rebuild = withChange(withProblems(build, problems), (prepared) => {
    request ??= accepting(prepared, EVENT_STREAM);
    return resuming({ ...request, secrets: prepared.secrets }, state);
  });

  const startedAt = Date.now();
  const hasTimeToReconnect = () => Date.now() + state.reconnectDelay < settings.deadline;
  for (let fruitless = 0; ; fruitless++) {
    const mayReconnect = () => reconnect && fruitless < limit;
    let response: StreamingResponse | undefined;
    try {
      response = await makeCall(settings, rebuild, 'streamed');
      if (response.status === 204) return;
      await refuseOtherType(response);
      const reader = new EventReader(response.head(), maxEventSize, state);
      for await (const chunk of utf8Chunks(response.body, 'utf-8')) {
        for (const event of reader.read(chunk)) {
          throwIfAborted(settings.signals, response.head().request);
          yield event;
        }
        if (reader.hasShownLife) fruitless = 0;
      }
      if (!reconnect) return;
      const what = `${limit} reconnections in a row brought nothing; raise reconnect.limit to go on`;
      if (!mayReconnect()) throw new NetworkError(subjectOf(response.head().request), 'STREAM_ENDED', what);
    } catch (error) {
      if (!mayReconnect() || !hasTimeToReconnect() || !isRequestError(error) || !isTransient(error))
        throw withReaderStack(error);
    } finally {
      await response?.discard();
    }
    if (!hasTimeToReconnect())
      throw deadlineError(request as HttpRequest, settings.deadline, settings.deadline - startedAt);
    await new CallScope(settings, request).hold((scope) => scope.sleep(state.reconnectDelay));
  }
}
