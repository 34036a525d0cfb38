import { type ErrorSubject, isRequestError } from '../../results/errors.js';
import { isObject, shortened } from '../../util/values.js';
import type { Body } from '../body/body.js';
import { getHeader, type HeaderList } from '../headers.js';
import { type Found, isJsonType, secretsInBody, secretsInHeaders, secretsInPairs } from './in-request.js';
import { type Replacer, replacedInPlainText, replaceSecrets } from './in-text.js';
import { maskHeader, maskUrl, mayHoldSecret, type Secrecy, type SecretNames, secrecyOf } from './names.js';
import { maskValues, SecretValues } from './values.js';

/** The parts of a request that can hold secrets. */
interface RequestParts {
  readonly path: string;
  readonly headers: HeaderList;
  body?: Body | undefined;
}

// A body up to this size is kept for a later message to search, as searching each at once would slow every call.
const MAX_KEPT_BODY = 16 * 1024;
const MAX_QUOTED = 16 * 1024;
const MAX_CAUSE_DEPTH = 4;
/** Under a name that is only maybe secret, such a value is a word, a flag, a locale or a small number. */
const ORDINARY_VALUE = /^(?:[A-Za-z][a-z]{0,8}(?:[-_][A-Za-z]{2})?|\d{1,5})$/;

/** The calls from one template mostly share their list of headers, so it is searched once for all of them. */
const searchedHeaders = new WeakMap<
  HeaderList,
  { names: SecretNames; origin: string; values: SecretValues }
>();

/**
 * All that one call has held in secret, over its hops and attempts. Whatever is printed passes through it. Requests
 * are only noted as they go out, and are searched when something is first masked.
 */
export class Secrets {
  readonly #unsearched: RequestParts[] = [];
  #lastPath: string | undefined;
  #lastHeaders: HeaderList | undefined;
  /** Those of the first request's headers, which other calls may share, and all the others. */
  #values: readonly [shared: SecretValues, own: SecretValues] | undefined;

  constructor(
    readonly names: SecretNames,
    private readonly origin: string,
    readonly pathParameters: Readonly<Record<string, unknown>> | undefined,
    private readonly parent?: Secrets,
  ) {}

  /** Masks all that these do. What it learns stays with it, so that a long job does not collect every token. */
  fork(): Secrets {
    return new Secrets(this.names, this.origin, this.pathParameters, this);
  }

  note({ path, headers, body }: RequestParts): void {
    // Another body always comes with other headers.
    if (path === this.#lastPath && headers === this.#lastHeaders) return;
    this.#lastPath = path;
    this.#lastHeaders = headers;
    this.#unsearched.push({ path, headers, body });
  }

  /** The call has ended, and its response or error must not keep a large body alive. */
  releaseBodies(hasSucceeded: boolean): void {
    for (const request of this.#unsearched) {
      const body = request.body?.uncompressed ?? request.body;
      if (!body || (body.bytes?.length ?? Infinity) <= MAX_KEPT_BODY) continue;
      // Searching large JSON costs more than sending it, which an answer that is no error does not justify.
      if (hasSucceeded && isJsonType(getHeader(request.headers, 'content-type'))) request.body = undefined;
      else this.#search();
    }
  }

  mask(text: string): string {
    return maskValues(text, this.#withInherited());
  }

  maskUrl(url: string): string {
    return this.mask(maskUrl(url, this.names));
  }

  maskHeaders(headers: Iterable<readonly [string, string]>): Record<string, string> {
    return Object.fromEntries(
      [...headers].map(([name, value]) => [this.mask(name), this.mask(maskHeader(name, value, this.names))]),
    );
  }

  /** Learns the secrets that some text from the server holds under their names. */
  noteText(text: string, noting = this.noting()): void {
    if (!mayHoldSecret(text, this.names)) return;
    replaceSecrets(text, noting);
    // What begins as JSON may not go on as it.
    replacedInPlainText(text, noting);
  }

  /** A replacer that changes nothing, and learns each secret that it is shown. */
  noting(): Replacer {
    const secret = (value: string, secrecy: Secrecy) => {
      if (!/^(?:true|false|null)$/.test(value)) this.#add(this.#search()[1], [[value, secrecy]]);
      return value;
    };
    return { names: this.names, secret };
  }

  /** The start of some text from the server, fit for a message. */
  quote(text: string, length: number): string {
    const start = text.slice(0, MAX_QUOTED);
    this.noteText(start);
    // Masked before it is cut, so that the cut cannot leave half a secret.
    return shortened(this.mask(start), length);
  }

  /** Masks, in place, the texts of an error that Node, undici or a parser made, and those of its causes. */
  maskCause(cause: unknown, depth = 0): void {
    if (!isObject(cause) || isRequestError(cause) || depth > MAX_CAUSE_DEPTH) return;
    for (const name of Object.getOwnPropertyNames(cause)) {
      const value = cause[name];
      const isNested = name === 'cause' || name === 'errors' || Array.isArray(cause);
      if (isNested) this.maskCause(value, depth + 1);
      else if (typeof value === 'string' && name !== 'code' && name !== 'name')
        Reflect.set(cause, name, this.mask(value));
    }
  }

  #withInherited(): readonly SecretValues[] {
    return this.parent ? [...this.#search(), ...this.parent.#withInherited()] : this.#search();
  }

  #search(): readonly [SecretValues, SecretValues] {
    const first = this.#values ? undefined : this.#unsearched[0]?.headers;
    this.#values ??= [this.#valuesInHeaders(first ?? []), this.#valuesInParameters()];
    const [, own] = this.#values;
    for (const { path, headers, body } of this.#unsearched.splice(0)) {
      const queryAt = path.indexOf('?');
      if (queryAt !== -1) this.#add(own, secretsInPairs(path.slice(queryAt + 1), this.names));
      if (headers !== first) this.#add(own, secretsInHeaders(headers, this.names));
      if (body) this.#add(own, secretsInBody(body, getHeader(headers, 'content-type'), this.names));
    }
    return this.#values;
  }

  #valuesInHeaders(headers: HeaderList): SecretValues {
    const { names, origin } = this;
    const searched = searchedHeaders.get(headers);
    if (searched?.names === names && searched.origin === origin) return searched.values;
    const values = new SecretValues();
    this.#add(values, secretsInHeaders(headers, names));
    searchedHeaders.set(headers, { names, origin, values });
    return values;
  }

  #valuesInParameters(): SecretValues {
    const values = new SecretValues();
    for (const [name, value] of Object.entries(this.pathParameters ?? {})) {
      // `{key}` names an issue or an object far more often than a secret.
      const secrecy = secrecyOf(name, this.names);
      if (secrecy === 'given' || secrecy === 'sure') values.add(String(value), false);
    }
    return values;
  }

  #add(values: SecretValues, found: Iterable<Found>): void {
    for (const [value, secrecy] of found) {
      const isOrdinary = secrecy === 'maybe' && (ORDINARY_VALUE.test(value) || this.origin.includes(value));
      if (!isOrdinary) values.add(value, secrecy !== 'given');
    }
  }
}

/** A request as errors and logs name it. */
export function subjectOf(
  request: RequestParts & { method: string; origin: string; secrets: Secrets },
): ErrorSubject {
  request.secrets.note(request);
  return { method: request.method, url: request.secrets.maskUrl(request.origin + request.path) };
}
