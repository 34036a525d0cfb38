import type { Settings } from '../call/settings.js';
import { InvalidRequestError } from '../errors.js';
import { toCurl } from '../interop/curl.js';
import { toFetchRequest } from '../interop/fetch-request.js';
import { collect } from '../request/body/body.js';
import { applyChanges, type RequestChanges } from '../request/changes.js';
import { type HeaderValue, headerPairs } from '../request/headers.js';
import { framedHeaders, type HttpRequest, urlOf } from '../request/http-request.js';
import { type CurlOptions, type PreparedRequest, UNWRAP, WRAP } from '../request/prepared-request.js';
import { maskHeaders, subjectOf } from '../request/secrets.js';
import type { Bytes } from '../response-types.js';
import { INSPECT } from '../values.js';

function readOnlyHeaders(request: HttpRequest): Headers {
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

/** What `build()` gives: the public face of an `HttpRequest`. */
export class BuiltRequest implements PreparedRequest {
  readonly #request: HttpRequest;
  readonly #settings: Settings;
  #headers: Headers | undefined;

  constructor(request: HttpRequest, settings: Settings) {
    this.#request = request;
    this.#settings = settings;
    Object.freeze(this);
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
    return this[WRAP](applyChanges(this.#request, changes));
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
    return toCurl(this.#request, this.#settings, options);
  }

  toFetchRequest(): Request {
    return toFetchRequest(this.#request, this.#settings);
  }

  toJSON(): ReturnType<PreparedRequest['toJSON']> {
    const request = this.#request;
    return {
      ...subjectOf(request),
      headers: maskHeaders(headerPairs(framedHeaders(request)), request.secretNames),
    };
  }

  [UNWRAP](): HttpRequest {
    // A proxy or an heir of this object has the method, but not the request.
    return (#request in this ? this.#request : undefined) as HttpRequest;
  }

  [WRAP](request: HttpRequest): PreparedRequest {
    return new BuiltRequest(request, this.#settings);
  }

  [INSPECT](): object {
    return this.toJSON();
  }
}
