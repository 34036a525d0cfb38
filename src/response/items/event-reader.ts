import type { ServerSentEvent } from '../../results/responses.js';
import { loadPackage } from '../../runtime/load-package.js';
import { MAX_DELAY } from '../../util/values.js';
import type { ResponseHead } from '../head/head.js';
import { itemTooLarge, LineSplitter } from './lines.js';

/** What an event stream keeps from one connection to the next. */
export interface StreamState {
  lastEventId: string | undefined;
  reconnectDelay: number;
  /** The connections in a row that have brought neither an event nor a comment. */
  silentConnections: number;
}

const KNOWN_FIELD = /^(?:(?:data|event|id)(?::|$)|retry: ?\d+$)/;

/**
 * Reads the events of one connection. The parser is fed line by line, so that an event's size is known exactly
 * and an id is seen even where no data comes with it.
 */
export class EventReader {
  /** True once a comment or a whole block of fields has come. Half of an event does not count. */
  hasShownLife = false;
  readonly #lines: LineSplitter;
  readonly #parser;
  #dispatched: ServerSentEvent | undefined;
  #size = 0;
  #hasData = false;

  constructor(
    private readonly head: ResponseHead,
    private readonly limit: number,
    state: StreamState,
  ) {
    this.#lines = new LineSplitter(head, limit);
    this.#parser = loadPackage.eventsourceParser().createParser({
      onEvent: ({ event = 'message', data, id }) => {
        if (id !== undefined) state.lastEventId = id || undefined;
        this.#dispatched = { event, data, id: state.lastEventId };
      },
      onRetry: (delay) => {
        state.reconnectDelay = Math.min(delay, MAX_DELAY);
      },
    });
  }

  *read(chunk: Buffer): Generator<ServerSentEvent> {
    for (const line of this.#lines.split(chunk)) {
      if (line.length > 0) {
        this.#feed(line);
        continue;
      }
      if (this.#size === 0) continue;
      this.hasShownLife = true;
      const hasData = this.#hasData;
      this.#hasData = false;
      this.#size = 0;
      // The parser reports an id only along with data, so it is lent some.
      this.#parser.feed(hasData ? '\n' : 'data\n\n');
      if (hasData && this.#dispatched) yield this.#dispatched;
    }
  }

  #feed(line: Buffer): void {
    const text = line.toString();
    // Comments keep a quiet stream alive, and belong to no event.
    if (text.startsWith(':')) {
      this.hasShownLife = true;
      return;
    }
    this.#size += line.length;
    if (this.#size > this.limit) throw itemTooLarge(this.head, 'an event', this.limit);
    // The parser would make an error of any other line, which costs far more than the line.
    if (!KNOWN_FIELD.test(text)) return;
    this.#hasData ||= text.startsWith('data:') || text === 'data';
    this.#parser.feed(`${text}\n`);
  }
}
