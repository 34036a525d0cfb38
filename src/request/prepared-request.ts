import { InvalidRequestError } from '../errors.js';
import type { Bytes } from '../response-types.js';
import { INSPECT, isObject } from '../values.js';
import { collect } from './body.js';
import { applyChanges, type RequestChanges } from './changes.js';
import { type HeaderValue, headerPairs } from './headers.js';
import { framedHeaders, type Outgoing, urlOf } from './outgoing.js';
import { maskHeaders, subjectOf } from './secrets.js';

/** Options of `toCurl()`. */
export interface CurlOptions {
  /** Writes secrets as they are, so that the line can be run. Default: `false`. */
  readonly revealSecrets?: boolean | undefined;
}

/** A request that has passed validation. It is frozen; `with()` makes a changed copy. */
export interface PreparedRequest {
  /** The method. */
  readonly method: string;
  /** The whole URL, without user info or fragment. */
  readonly url: string;
  /** The headers, read-only. The connection adds `host` unless it is overridden, and `connection`. */
  readonly headers: Headers;
  /** A copy with some parts changed. */
  with<Init = Record<string, HeaderValue>>(changes: RequestChanges<Init>): PreparedRequest;
  /** A copy with one header set, or removed if the value is `undefined`. */
  withHeader(name: string, value: HeaderValue): PreparedRequest;
  /** The body after `compress()`, for signing. Rejects for a stream that can be read only once. */
  bytes(): Promise<Bytes>;
  /** A command for a POSIX shell that sends the same request. Secrets are masked by default. */
  toCurl(options?: CurlOptions): string;
  /** The same request for `fetch()`. */
  toFetchRequest(): Request;
  /** The method, URL and headers, with secrets masked. */
  toJSON(): { method: string; url: string; headers: Record<string, string> };
}

/** Writes a request in other forms. It is handed in, because that work belongs to a higher layer. */
export interface RequestForms {
  toCurl(request: Outgoing, options: CurlOptions | undefined): string;
  toFetchRequest(request: Outgoing): Request;
}

function readOnlyHeaders(request: Outgoing): Headers {
  const pairs = headerPairs(framedHeaders(request));
  const refuse = () => {
    throw new TypeError(
      'The headers of a PreparedRequest are read-only; use request.withHeader(name, value)',
    );
  };
  return Object.defineProperties(new Headers(pairs), {
    set: { value: refuse },
    append: { value: refuse },
    delete: { value: refuse },
    [INSPECT]: { value: () => maskHeaders(pairs, request.secretNames) },
  });
}

export class RequestView implements PreparedRequest {
  readonly #request: Outgoing;
  readonly #forms: RequestForms;
  #headers: Headers | undefined;

  constructor(request: Outgoing, forms: RequestForms) {
    this.#request = request;
    this.#forms = forms;
    Object.freeze(this);
  }

  /** The request behind a view, or `undefined` if the value is not one. */
  static unwrap(value: unknown): Outgoing | undefined {
    return isObject(value) && #request in value ? value.#request : undefined;
  }

  get method(): string {
    return this.#request.method;
  }

  get url(): string {
    return urlOf(this.#request);
  }

  get headers(): Headers {
    this.#headers ??= readOnlyHeaders(this.#request);
    return this.#headers;
  }

  with(changes: RequestChanges): PreparedRequest {
    return new RequestView(applyChanges(this.#request, changes), this.#forms);
  }

  withHeader(name: string, value: HeaderValue): PreparedRequest {
    return this.with({ headers: [[name, value]] });
  }

  async bytes(): Promise<Bytes> {
    const { body } = this.#request;
    if (body && body.oneShots.length > 0) {
      throw new InvalidRequestError(subjectOf(this.#request), [
        'reading this body would use up its stream; give body() a function that makes the stream',
      ]);
    }
    return body ? new Uint8Array(await collect(body)) : new Uint8Array();
  }

  toCurl(options?: CurlOptions): string {
    return this.#forms.toCurl(this.#request, options);
  }

  toFetchRequest(): Request {
    return this.#forms.toFetchRequest(this.#request);
  }

  toJSON(): ReturnType<PreparedRequest['toJSON']> {
    const request = this.#request;
    return {
      ...subjectOf(request),
      headers: maskHeaders(headerPairs(framedHeaders(request)), request.secretNames),
    };
  }

  [INSPECT](): object {
    return this.toJSON();
  }
}
