import type { Readable } from 'node:stream';
import { subjectOf } from '../request/secrets/secrets.js';
import { InvalidRequestError } from '../results/errors.js';
import { requireOptions } from '../results/invalid-options.js';
import type {
  EventSizeOptions,
  NdjsonOptions,
  Schema,
  ServerSentEvent,
  StreamedResponse,
} from '../results/responses.js';
import { load } from '../runtime/load.js';
import { shareAcrossBuilds } from '../util/builds.js';
import { interruptible } from '../util/interruptible.js';
import { ignore, LIMIT } from '../util/values.js';
import { BodyCopy, type OnCopied } from './body/body-copy.js';
import { bodyTooLarge } from './body/body-sink.js';
import type { BodyStream, Ending } from './body/body-stream.js';
import type { ResponseHead } from './head/head.js';
import { eventsOf } from './items/events.js';
import { NDJSON_RULES, valuesOf } from './items/ndjson.js';
import { type MapError, ReceivedResponse } from './response.js';

/** Until it is handed to the caller, hooks can read its body in any way, and each finds it whole. */
export class StreamingResponse extends ReceivedResponse implements StreamedResponse {
  readonly #stream: BodyStream;
  readonly #bufferLimit: number;
  /** Takes the stream's place once a hook has collected the body. */
  #copy: Readable | undefined;
  #content: Promise<Buffer> | undefined;

  constructor(head: ResponseHead, stream: BodyStream, bufferLimit: number) {
    super(head);
    this.#stream = stream;
    this.#bufferLimit = bufferLimit;
  }

  get body(): Readable {
    const { destroyed, readableEnded } = this.#copy ?? this.#stream.readable;
    const isSpent = destroyed || readableEnded || (this.isCollected && !this.#copy);
    if (isSpent && !this.head().handover.isDone) this.rewind();
    return this.#copy ?? this.#stream.readable;
  }

  /** True if `json()`, `text()` or `bytes()` has taken the body. */
  get isCollected(): boolean {
    return this.#content !== undefined;
  }

  /** The whole body, if it all came before any caller could read it. */
  get arrivedChunks(): readonly Buffer[] | undefined {
    return this.#stream.arrivedChunks;
  }

  override rewind(): void {
    const content = this.#content;
    if (!content) {
      this.#stream.rewind();
      return;
    }
    content.catch(ignore);
    const mapped = async (error: unknown) => Promise.reject(await this.mapped(error));
    async function* chunks() {
      yield await content?.catch(mapped);
    }
    this.#copy = load.stream().Readable.from(chunks(), { objectMode: false }).on('error', ignore);
  }

  override mapErrorsWith(map: MapError): void {
    super.mapErrorsWith(map);
    this.#stream.mapErrorsWith(map);
  }

  whenEnded(listener: (ending: Ending) => void): void {
    this.#stream.whenEnded(listener);
  }

  override readAhead(): void {
    this.rewind();
    this.#stream.readAhead();
  }

  copyBody(limit: number, onEnd: OnCopied): void {
    this.#stream.copyTo(new BodyCopy(limit, onEnd));
  }

  content(): Promise<Buffer> {
    this.#content ??= this.#collect();
    return this.#content;
  }

  events(options: EventSizeOptions = {}): AsyncGenerator<ServerSentEvent, void, undefined> {
    return this.#items(() => eventsOf(this, requireOptions('events()', options, { maxEventSize: LIMIT })));
  }

  ndjson<Value = unknown>(
    schema?: Schema<Value>,
    options: NdjsonOptions = {},
  ): AsyncGenerator<Value, void, undefined> {
    return this.#items(() => valuesOf(this, schema, requireOptions('ndjson()', options, NDJSON_RULES)));
  }

  discard(): Promise<void> {
    this.#copy?.destroy();
    this.#stream.discard();
    return new Promise((resolve) => this.whenEnded(() => resolve()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.discard();
  }

  #items<Item>(read: () => AsyncIterable<Item>): AsyncGenerator<Item, void, undefined> {
    const response = this;
    async function* items() {
      try {
        if (response.body.readableDidRead) throw response.#alreadyRead();
        yield* read();
      } catch (error) {
        await response.discard();
        throw await response.mapped(error);
      }
    }
    return interruptible(items(), () => this.discard(), true);
  }

  #alreadyRead(): Error {
    const problem = 'the response body has already been read as a stream; read it in one way only';
    return new InvalidRequestError(subjectOf(this.head().request), [problem]);
  }

  async #collect(): Promise<Buffer> {
    const head = this.head();
    if (!head.handover.isDone) this.#stream.rewind();
    const { readable } = this.#stream;
    if (readable.readableDidRead) throw this.#alreadyRead();
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of readable as AsyncIterable<Buffer>) {
      length += chunk.length;
      if (length > this.#bufferLimit) break;
      chunks.push(chunk);
    }
    if (length <= this.#bufferLimit) {
      head.response = this;
      return Buffer.concat(chunks, length);
    }
    await this.discard();
    throw head.log.stamp(bodyTooLarge(head, this.#bufferLimit), head);
  }
}

shareAcrossBuilds(StreamingResponse, 'StreamingResponse');
