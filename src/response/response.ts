import { urlOf } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { isRequestError } from '../results/errors.js';
import type {
  BufferedResponse,
  Bytes,
  CacheStatus,
  HttpResponse,
  Schema,
  Timings,
} from '../results/responses.js';
import { shareAcrossBuilds } from '../util/builds.js';
import { INSPECT, messageOf } from '../util/values.js';
import { BodyCopy, type OnCopied } from './body/body-copy.js';
import { decodeText } from './decoding/charset.js';
import { parseJson, undecodable, validate } from './decoding/json.js';
import type { ResponseHead } from './head/head.js';
import { rawHeader, toHeaders } from './head/raw-headers.js';

/** Gives what to throw in an error's place. */
export type MapError = (error: unknown) => Promise<unknown>;

/** What buffered and streamed responses share. Whatever can hold a secret is private, out of any log's reach. */
export abstract class ReceivedResponse implements HttpResponse {
  readonly status: number;
  readonly #head: ResponseHead;
  #headers: Headers | undefined;
  #mapError: MapError | undefined;

  constructor(head: ResponseHead) {
    this.status = head.status;
    this.#head = head;
  }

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

  head(): ResponseHead {
    return this.#head;
  }

  /** One header by its lower-case name, without the cost of a `Headers`. */
  header(name: string): string | undefined {
    return rawHeader(this.#head.rawHeaders, name);
  }

  get statusText(): string {
    return this.#head.statusText;
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  get headers(): Headers {
    this.#headers ??= toHeaders(this.#head.rawHeaders);
    return this.#headers;
  }

  get url(): string {
    return urlOf(this.#head.request);
  }

  get redirected(): boolean {
    return this.#head.request.redirects > 0;
  }

  get attempts(): number {
    return this.#head.log.attempts;
  }

  get cacheStatus(): CacheStatus | undefined {
    return this.#head.cacheStatus;
  }

  get timings(): Timings {
    return this.#head.log.timings;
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
    const value = text.trim() === '' ? undefined : parseJson(text, 'the body', this.#head);
    return schema === undefined ? (value as Value) : validate(schema, value, 'the body', this.#head);
  }

  #decode(content: Buffer, format: 'text' | 'JSON'): string {
    try {
      return decodeText(content, this.header('content-type'), format === 'JSON');
    } catch (cause) {
      throw undecodable(
        this.#head,
        'the body',
        format,
        this.#head.request.secrets.mask(messageOf(cause)),
        content.toString('utf8', 0, 16_384),
        { cause },
      );
    }
  }

  toJSON(): Record<string, unknown> {
    const { request } = this.#head;
    const { status, redirected, attempts, timings } = this;
    const { url } = subjectOf(request);
    const headers = request.secrets.maskHeaders(this.headers);
    const statusText = request.secrets.mask(this.statusText);
    return { status, statusText, url, redirected, attempts, timings, headers };
  }

  [INSPECT](): object {
    return this.toJSON();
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
