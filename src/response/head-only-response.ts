import { urlOf } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { CacheStatus, PartialResponse, Timings } from '../results/responses.js';
import { INSPECT } from '../util/values.js';
import type { ResponseHead } from './head/head.js';
import { rawHeader, toHeaders } from './head/raw-headers.js';

/** A response without its body. Whatever can hold a secret is private, out of any log's reach. */
export class HeadOnlyResponse implements PartialResponse {
  readonly status: number;
  readonly #head: ResponseHead;
  #headers: Headers | undefined;

  constructor(head: ResponseHead) {
    this.status = head.status;
    this.#head = head;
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
