import type { Settings } from '../call/settings.js';
import { toCurl } from '../interop/curl.js';
import { toFetchRequest } from '../interop/fetch-request.js';
import { collect } from '../request/body/body.js';
import { applyChanges, type RequestChanges } from '../request/changes.js';
import { hashRequest } from '../request/fingerprint.js';
import { type HeaderValue, headerPairs } from '../request/headers.js';
import { framedHeaders, type HttpRequest, urlOf } from '../request/http-request.js';
import { type CurlOptions, type PreparedRequest, UNWRAP, WRAP } from '../request/prepared-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { InvalidRequestError } from '../results/errors.js';
import type { Bytes } from '../results/responses.js';
import { load } from '../runtime/load.js';
import { INSPECT } from '../util/values.js';
import { warnOfUnknownOptions } from '../util/warnings.js';

function summaryOf(request: HttpRequest): ReturnType<PreparedRequest['toJSON']> {
  return { ...subjectOf(request), headers: request.secrets.maskHeaders(headerPairs(framedHeaders(request))) };
}

// Keyed, so that a fingerprint in a test's output cannot be used to guess a secret.
let fingerprintKey: Buffer | undefined;
const streamedIds = new WeakMap<object, string>();

/** The one property that a test's `toEqual` can see. It differs where two requests differ, also in their secrets. */
const FINGERPRINT = {
  enumerable: true,
  get(this: PreparedRequest): string {
    const { createHmac, randomBytes, randomUUID } = load.crypto();
    fingerprintKey ??= randomBytes(16);
    const hash = createHmac('sha256', fingerprintKey);
    for (const body of hashRequest(hash, this[UNWRAP]())) {
      // What cannot be read here is known by where it comes from.
      const source = body.source ?? body;
      if (!streamedIds.has(source)) streamedIds.set(source, randomUUID());
      hash.update(body.path ?? (streamedIds.get(source) as string));
    }
    return hash.digest('hex').slice(0, 16);
  },
};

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
    [INSPECT]: { value: () => summaryOf(request).headers },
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
    Object.freeze(Object.defineProperty(this, 'fingerprint', FINGERPRINT));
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
    warnOfUnknownOptions('toCurl()', options, ['revealSecrets']);
    return toCurl(this.#request, this.#settings, options);
  }

  toFetchRequest(): Request {
    return toFetchRequest(this.#request, this.#settings);
  }

  toJSON(): ReturnType<PreparedRequest['toJSON']> {
    return summaryOf(this.#request);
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
