import { isRequestError } from '../results/errors.js';
import type { BufferedResponse, Bytes, HttpResponse, Schema } from '../results/responses.js';
import { shareAcrossBuilds } from '../util/builds.js';
import { messageOf } from '../util/values.js';
import { BodyCopy, type OnCopied } from './body/body-copy.js';
import { decodeText } from './decoding/charset.js';
import { parseJson, undecodable, validate } from './decoding/json.js';
import type { ResponseHead } from './head/head.js';
import { HeadOnlyResponse } from './head-only-response.js';

/** Gives what to throw in an error's place. */
export type MapError = (error: unknown) => Promise<unknown>;

/** What buffered and streamed responses share. */
export abstract class ReceivedResponse extends HeadOnlyResponse implements HttpResponse {
  #mapError: MapError | undefined;

  /** The whole body. */
  abstract content(): Buffer | Promise<Buffer>;

  /** Calls back once with a copy of the body, which a reader neither holds up nor can change. */
  abstract copyBody(limit: number, onEnd: OnCopied): void;

  /** Lets go of a response that nobody will read. */
  abstract discard(): Promise<void> | undefined;

  /** Makes the body whole again for its next reader, whatever a hook has read of it. */
  rewind(): void {}

  /** Readies it for a hook: rewinds it, and frees the connection early, which the hook may need for a call of its own. */
  readAhead(): void {}

  /** From now on, whatever a reader fails with goes through `map`. */
  mapErrorsWith(map: MapError): void {
    this.#mapError = map;
  }

  bytes(): Promise<Bytes> {
    return this.#read((content) => new Uint8Array(content));
  }

  text(): Promise<string> {
    return this.#read((content) => this.#decode(content, 'text'));
  }

  json<Value = unknown>(schema?: Schema<Value>): Promise<Value> {
    return this.#read((content) => this.readJson(content, schema));
  }

  async #read<Value>(convert: (content: Buffer) => Value | Promise<Value>): Promise<Value> {
    try {
      return await convert(await this.content());
    } catch (error) {
      throw await this.mapped(error);
    }
  }

  /** What to throw in the place of a reader's error, or a promise of that. */
  mapped(error: unknown): unknown {
    return this.#mapError && isRequestError(error) ? this.#mapError(error) : error;
  }

  /** Gives a promise only where there is a schema to wait for. */
  readJson<Value>(content: Buffer, schema: Schema<Value> | undefined): Value | Promise<Value> {
    const text = this.#decode(content, 'JSON');
    const value = text.trim() === '' ? undefined : parseJson(text, 'the body', this.head());
    return schema === undefined ? (value as Value) : validate(schema, value, 'the body', this.head());
  }

  #decode(content: Buffer, format: 'text' | 'JSON'): string {
    try {
      return decodeText(content, this.header('content-type'), format === 'JSON');
    } catch (cause) {
      throw undecodable(
        this.head(),
        'the body',
        format,
        this.head().request.secrets.mask(messageOf(cause)),
        content.toString('utf8', 0, 16_384),
        { cause },
      );
    }
  }
}

export class InMemoryResponse extends ReceivedResponse implements BufferedResponse {
  readonly #content: Buffer | Error;

  /** `content` is an error where the body of an error status could not be decoded. */
  constructor(
    head: ResponseHead,
    content: Buffer | Error,
    readonly truncated: boolean,
  ) {
    super(head);
    this.#content = content;
    head.response = this;
  }

  content(): Buffer {
    if (!Buffer.isBuffer(this.#content)) throw this.#content;
    return this.#content;
  }

  /** The first bytes of the body; none if it could not be decoded. */
  start(length: number): Buffer {
    const content = this.#content;
    if (!Buffer.isBuffer(content)) return Buffer.alloc(0);
    return content.length > length ? content.subarray(0, length) : content;
  }

  copyBody(limit: number, onEnd: OnCopied): void {
    const copy = new BodyCopy(limit, onEnd);
    const content = this.truncated ? undefined : this.#content;
    if (Buffer.isBuffer(content)) copy.write(content);
    copy.end(Buffer.isBuffer(content));
  }

  discard(): undefined {}
}

shareAcrossBuilds(ReceivedResponse, 'ReceivedResponse');
shareAcrossBuilds(InMemoryResponse, 'InMemoryResponse');
