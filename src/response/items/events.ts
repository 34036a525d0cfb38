import { mediaTypeOf } from '../../request/media-type.js';
import type { EventSizeOptions, ServerSentEvent } from '../../results/responses.js';
import { ignore } from '../../util/values.js';
import { undecodable } from '../decoding/json.js';
import type { StreamState } from './event-reader.js';
import { EventReader } from './event-reader.js';
import { DEFAULT_MAX_ITEM } from './lines.js';
import type { ItemSource } from './source.js';
import { withReaderStack } from './source.js';
import { utf8Chunks } from './utf8-chunks.js';

export const EVENT_STREAM = 'text/event-stream';
// The wrong answer may never end, and its start is only wanted for the message.
const PREVIEW_WAIT = 100;

async function refuseOtherType(response: ItemSource): Promise<void> {
  const type = response.header('content-type');
  if (!type || mediaTypeOf(type).essence === EVENT_STREAM) return;
  const timer = setTimeout(() => response.discard(), PREVIEW_WAIT);
  const first = await response.body[Symbol.asyncIterator]().next().catch(ignore);
  clearTimeout(timer);
  const why = `the ${response.status} answer is not ${EVENT_STREAM}`;
  throw undecodable(response.head(), 'the body', 'server-sent events', why, String(first?.value ?? ''));
}

/** `beforeItem` can end the loop by throwing, also while events that have arrived are still unread. */
export async function* eventsOf(
  response: ItemSource,
  { maxEventSize = DEFAULT_MAX_ITEM }: EventSizeOptions,
  state: StreamState = { lastEventId: undefined, reconnectDelay: 0, silentConnections: 0 },
  beforeItem: () => void = ignore,
): AsyncGenerator<ServerSentEvent, void, undefined> {
  try {
    if (response.status === 204) return;
    await refuseOtherType(response);
    const reader = new EventReader(response.head(), maxEventSize, state);
    let start = '';
    for await (const chunk of utf8Chunks(response.body, 'utf-8')) {
      start ||= chunk.toString('utf8', 0, 16_384).trim();
      for (const event of reader.read(chunk)) {
        beforeItem();
        yield event;
      }
      if (reader.hasShownLife) state.silentConnections = 0;
    }
    if (start && !reader.hasShownLife && !response.header('content-type'))
      throw undecodable(response.head(), 'the body', 'server-sent events', 'it has no event', start);
  } catch (error) {
    throw withReaderStack(error);
  } finally {
    await response.discard();
  }
}
