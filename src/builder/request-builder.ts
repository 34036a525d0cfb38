import type { HttpCache } from '../cache/http-cache.js';
import type { ExchangeListener, ExchangeOptions } from '../call/exchange-record.js';
import type {
  AuthScheme,
  CookieJar,
  ErrorMapper,
  Middleware,
  RetryOptions,
  TokenProvider,
} from '../call/hooks.js';
import { type Build, SETTINGS_AND_BUILD } from '../call/run.js';
import { Scope } from '../call/scope.js';
import type { Settings, Timeouts } from '../call/settings.js';
import { TRACE, type Tracer } from '../call/tracer.js';
import { createFetch } from '../interop/to-fetch.js';
import type { BodyInput } from '../request/body/body.js';
import type { Coding } from '../request/body/compression.js';
import type { FileOptions } from '../request/body/file.js';
import { ignoreErrors } from '../request/body/stream-source.js';
import type { Progress } from '../request/body/upload.js';
import type { HeadersInput, HeaderValue } from '../request/headers.js';
import type { ParametersFor, PathParameters } from '../request/path-parameters.js';
import type { PreparedRequest } from '../request/prepared-request.js';
import type { ArrayStyle, QueryOptions, QueryValues } from '../request/query.js';
import type { CircuitBreaker } from '../resilience/breaker/circuit-breaker.js';
import type { Limiter } from '../resilience/limiter/limiter.js';
import { withReaders } from '../response/response-promise.js';
import { AbortError } from '../results/errors.js';
import type {
  BufferedResponse,
  NdjsonOptions,
  ResponsePromise,
  Schema,
  ServerSentEvent,
  StreamedResponse,
} from '../results/responses.js';
import type { HedgeOptions } from '../stages/hedge/policy.js';
import { makeCall } from '../stages/pipeline.js';
import { type Download, type DownloadOptions, download } from '../streaming/download/download.js';
import { type EventsOptions, readEvents } from '../streaming/events.js';
import { readNdjson } from '../streaming/ndjson.js';
import type { SourceOf } from '../streaming/next-request.js';
import { type PageOptions, readPages } from '../streaming/pages.js';
import { type PollOptions, poll } from '../streaming/poll/poll.js';
import type { ConnectionOptions } from '../transport/connection-options.js';
import type { UndiciDispatcher } from '../transport/dispatcher.js';
import type { ConnectionPool } from '../transport/pool/connection-pool.js';
import { interruptible } from '../util/interruptible.js';
import { INSPECT, isObject, type PropertiesOf } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';
import type { AnyMethod, CanTakeBody, HasBody, NoBody } from './body-marks.js';
import { BuiltRequest } from './built-request.js';
import { type Draft, EMPTY_DRAFT, type Recorder, record, TAKE_STEP } from './draft.js';
import { ErrorMapping } from './error-mapping.js';
import { warnOfIgnoredArguments } from './ignored-arguments.js';
import type { OpenApiBuilder } from './openapi/typed-builder.js';
import { type SendResult, settle } from './send-result.js';
import * as auth from './steps/auth.js';
import * as body from './steps/body.js';
import * as connection from './steps/connection.js';
import * as control from './steps/control.js';
import { fetchCall } from './steps/fetch-call.js';
import * as headers from './steps/headers.js';
import * as hooks from './steps/hooks.js';
import * as resilience from './steps/resilience.js';
import * as target from './steps/target.js';
import type { LendSteps } from './subclass/copy.js';
import { copyOfSubclass } from './subclass/copy.js';
import { summaryOf, validate } from './validate.js';

/**
 * Describes an HTTP request. Each step returns a new builder, does no I/O and never throws; mistakes are reported
 * together by `build()` and by every terminal.
 *
 * @example
 * const api = new RequestBuilder().baseUrl('https://api.example.com/v1').bearerAuth(token).pool(pool);
 * const user = await api.get('/users/{id}', { id }).send().json(User);
 */
export class RequestBuilder {
  #draft: Draft = EMPTY_DRAFT;

  constructor();
  /** @internal */
  constructor(ignored: unknown);
  constructor(...ignored: unknown[]) {
    if (ignored[0] !== undefined)
      warnOnce('new RequestBuilder() ignores its arguments; use steps such as baseUrl()');
  }

  // Target

  /** Sets the URL. Each `{name}` in it is replaced by that parameter, percent-encoded. Default: the base URL. */
  url<Url extends string, Values = PathParameters>(
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): this {
    return this.#step(target.url, url, parameters);
  }

  /** Sets the method. Default: GET, or POST if there is a body. */
  method<Self>(this: AnyMethod<Self>, name: string, options?: target.MethodOptions): Self {
    return (this as Self & RequestBuilder).#step(target.method, name, options);
  }

  // All verbs have the same parameters, as `builder[verb](url)` would else not compile.

  /** Sets the method to GET, and the URL as `url()` does. */
  get<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): this & NoBody {
    return (this as unknown as this).#step(target.get, url, parameters);
  }

  /** Sets the method to HEAD, and the URL as `url()` does. */
  head<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): this & NoBody {
    return (this as unknown as this).#step(target.head, url, parameters);
  }

  /** Sets the method to POST, and the URL as `url()` does. */
  post<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): Self {
    return (this as Self & RequestBuilder).#step(target.post, url, parameters);
  }

  /** Sets the method to PUT, and the URL as `url()` does. */
  put<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): Self {
    return (this as Self & RequestBuilder).#step(target.put, url, parameters);
  }

  /** Sets the method to PATCH, and the URL as `url()` does. */
  patch<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): Self {
    return (this as Self & RequestBuilder).#step(target.patch, url, parameters);
  }

  /** Sets the method to DELETE, and the URL as `url()` does. */
  delete<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): Self {
    return (this as Self & RequestBuilder).#step(target.remove, url, parameters);
  }

  /** Sets the method to OPTIONS, and the URL as `url()` does. */
  options<Url extends string, Self = this, Values = PathParameters>(
    this: AnyMethod<Self>,
    url: Url | URL,
    ...[parameters]: ParametersFor<Url, Values>
  ): Self {
    return (this as Self & RequestBuilder).#step(target.options, url, parameters);
  }

  /** Sets the URL that paths are appended to. The builder then refuses a URL on another origin. Default: none. */
  baseUrl(url: string | URL): this {
    return this.#step(target.baseUrl, url);
  }

  /** Adds query values. A name that is set again is replaced; `undefined` or `null` removes it. */
  query(values: QueryValues | undefined, options?: QueryOptions): this {
    return this.#step(target.query, values, options);
  }

  /** Sets how later `query()` and `form()` steps write an array. Default: `'repeat'`, which writes `a=1&a=2`. */
  arrays(style: ArrayStyle | undefined): this {
    return this.#step(target.arrays, style);
  }

  /** Overrides the Host header, and with it the name that TLS verifies. Default: the URL's host. */
  host(name: string | undefined): this {
    return this.header('host', name);
  }

  // Headers

  /** Sets a header, replacing any earlier value. `undefined` or `null` removes the header, even a default header. */
  header(name: string, value: HeaderValue): this {
    return this.#step(headers.header, name, value);
  }

  /** Adds a value to a header, after any earlier ones. */
  appendHeader(name: string, value: HeaderValue): this {
    return this.#step(headers.appendHeader, name, value);
  }

  /** Sets several headers, each as `header()` does. */
  headers<Init = Record<string, HeaderValue>>(init: HeadersInput | PropertiesOf<Init, HeaderValue>): this {
    return this.#step(headers.headers, init);
  }

  /** Sets `content-type`. Default: that of the body step. */
  contentType(type: string | undefined): this {
    return this.header('content-type', type);
  }

  /** Sets `accept`. Default: any type. */
  accept(types: HeaderValue): this {
    return this.header('accept', types);
  }

  /**
   * Marks more header, query or body names as secret. Their values are masked in logs and errors, and such a header
   * never follows a redirect to another origin. Default: only names such as `token` and `password` are secret.
   */
  secret(...names: string[]): this {
    return this.#step(headers.secret, names);
  }

  // Auth

  /** Sends Basic credentials, in UTF-8. Default: those in the URL, if it has any. */
  basicAuth(user: string, password: string): this {
    return this.#step(auth.basicAuth, user, password);
  }

  /**
   * Sends a bearer token. Pass a function if the token can expire: it is called for each request, and after a 401 it
   * is called with `refresh: true` and the request is sent once more. Default: no auth.
   */
  bearerAuth(token: string | TokenProvider, options?: auth.BearerOptions): this {
    return this.#step(auth.bearerAuth, token, options);
  }

  /** Answers Digest challenges (RFC 7616). */
  digestAuth(user: string, password: string): this {
    return this.#step(auth.digestAuth, user, password);
  }

  /**
   * Authenticates with a scheme of your own, such as a request signer. It replaces all earlier auth unless you
   * pass `{ add: true }`, and `undefined` removes all auth. Default: no auth.
   */
  auth(scheme: AuthScheme | undefined, options?: auth.AuthOptions): this {
    return this.#step(auth.auth, scheme, options);
  }

  // Body

  /** Sends a value as `application/json`, serialised now. */
  json(this: CanTakeBody, value: unknown): this & HasBody {
    return (this as this).#step(body.json, value);
  }

  /** Replaces `JSON.stringify` for later `json()` steps, for example to write 64-bit ids. Default: `JSON.stringify`. */
  jsonSerializer(serialize: (value: unknown) => string | undefined): this {
    return this.#step(body.jsonSerializer, serialize);
  }

  /** Sends text as `text/plain` in UTF-8. */
  text(this: CanTakeBody, text: string): this & HasBody {
    return (this as this).#step(body.text, text);
  }

  /** Sends values as `application/x-www-form-urlencoded`. They are written as by `query()`. */
  form(this: CanTakeBody, values: QueryValues, options?: QueryOptions): this & HasBody {
    return (this as this).#step(body.form, values, options);
  }

  /** Sends a `FormData`, or a record of scalars, bytes, blobs, streams, `MultipartPart`s and arrays of them, as `multipart/form-data`. */
  multipart(this: CanTakeBody, values: object): this & HasBody {
    return (this as this).#step(body.multipart, values);
  }

  /**
   * Sends bytes, a blob or a stream. A stream can be sent only once, so to allow retries pass a function that makes
   * the stream.
   */
  body(this: CanTakeBody, input: BodyInput): this & HasBody {
    return (this as this).#step(body.data, input);
  }

  /** Streams a file, or the part from `start` to before `end`, with its length. Default type: `application/octet-stream`. */
  file(this: CanTakeBody, path: string | URL, options?: FileOptions): this & HasBody {
    return (this as this).#step(body.file, path, options);
  }

  /** Compresses the body, if there is one, and sets `content-encoding`. Default: none. */
  compress(coding: Coding | undefined): this {
    return this.#step(body.compress, coding);
  }

  /**
   * Sends the body with transfer codings, such as `'gzip, chunked'`; `chunked` is added if left out. Many servers
   * take only `chunked`, so see `compress()` first. Default: a length where it is known, else `chunked`.
   */
  transferEncoding(codings: string | readonly string[] | undefined): this {
    return this.#step(body.transferEncoding, codings);
  }

  // Control

  /**
   * Adds a signal that can cancel the call at any point. If you add several, any one of them cancels. Default: none.
   */
  signal(signal: AbortSignal | null | undefined): this {
    return this.#step(control.signal, signal);
  }

  /**
   * Limits the time of the whole call, in milliseconds. Pass an object to set the limits on its parts too. Default:
   * 30 s in total.
   */
  timeout(limits: number | Timeouts): this {
    return this.#step(control.timeout, limits);
  }

  /**
   * Sets a point in time, as a `Date` or in epoch milliseconds, at which the call fails as it does at its `total`
   * limit. The earliest deadline or limit wins, and once it has passed nothing is sent. Default: none.
   */
  deadline(time: Date | number | undefined): this {
    return this.#step(control.deadline, time);
  }

  /**
   * Allows this many retries after a transient failure. A POST or PATCH that was sent is retried only if it has an
   * `idempotencyKey()`, or if `methods` lists it. Default: no retries.
   */
  retry(limit: number | RetryOptions): this {
    return this.#step(control.retry, limit);
  }

  /** Sends `idempotency-key`, which lets any method be retried. Default key: a new UUID for each send. */
  idempotencyKey(key?: string): this {
    return this.#step(headers.idempotencyKey, key);
  }

  /**
   * Sets how many redirects may be followed. A further redirect fails the call, even with a limit of 0. `'manual'`
   * gives you the redirect response, and `'error'` fails at any redirect. Default: 20.
   */
  redirects(mode: number | 'manual' | 'error'): this {
    return this.#step(control.redirects, mode);
  }

  /** Lets the call resolve for these statuses too. Default: a status of 400 or above rejects with `HttpStatusError`. */
  acceptStatus(...rules: control.StatusRule[]): this {
    return this.#step(control.acceptStatus, rules);
  }

  /** With `false`, the words of an error's body stay out of `error.reason` and of the message. Default: `true`. */
  quoteReason(isOn: boolean): this {
    return this.#step(control.quoteReason, isOn);
  }

  /** Limits the decoded body, in bytes. Default: 128 MiB when buffered, none when streamed. */
  maxResponseSize(bytes: number): this {
    return this.#step(control.maxResponseSize, bytes);
  }

  /**
   * With `false`, you get a compressed body as it was sent, and `accept-encoding` defaults to `identity`. Default:
   * `true`.
   */
  decompress(isOn: boolean): this {
    return this.#step(control.decompress, isOn);
  }

  /** Replaces `JSON.parse` for responses and NDJSON lines, for example to read 64-bit ids. Default: `JSON.parse`. */
  jsonParser(parse: (text: string) => unknown): this {
    return this.#step(control.jsonParser, parse);
  }

  // Connections

  /** Reuses the connections of this pool. Default: each request opens and closes its own connection. */
  pool(pool: ConnectionPool | undefined): this {
    return this.#step(connection.pool, pool);
  }

  /**
   * Sets TLS, proxy and other options for requests without a pool. They merge with earlier options, and `undefined`
   * removes them all. Default: none.
   */
  connection(options: ConnectionOptions | undefined): this {
    return this.#step(connection.connection, options);
  }

  /** Sends through your own dispatcher of undici 7 or 8. reqwright never closes it. Default: none. */
  dispatcher(dispatcher: UndiciDispatcher | undefined): this {
    return this.#step(connection.dispatcher, dispatcher);
  }

  // Resilience

  /** Answers a GET from this cache where HTTP's rules allow it; `undefined` removes it. Default: none. */
  cache(cache: HttpCache | undefined): this {
    return this.#step(resilience.cache, cache);
  }

  /** Keeps each request on the wire within a limiter's limits; `undefined` removes it. Default: none. */
  limiter(limiter: Limiter | undefined): this {
    return this.#step(resilience.limiter, limiter);
  }

  /** Fails at once while the breaker is open for the upstream; `undefined` removes it. Default: none. */
  breaker(breaker: CircuitBreaker | undefined): this {
    return this.#step(resilience.breaker, breaker);
  }

  /**
   * Sends a second request if the first is slow to answer, for a safe method such as GET, one that `methods` lists, or
   * a request with an idempotency key.
   * Builders made from this one share its budget and its measurements. Default: off, as with `false`.
   */
  hedge(options?: HedgeOptions | boolean): this {
    return this.#step(resilience.hedge, options);
  }

  // Hooks

  /**
   * Adds middleware, which runs once for each call, in the order added. Retries and redirects happen inside its
   * `next()`. With `{ per: 'attempt' }` it runs inside `retry()`, for each attempt. Default: none.
   */
  use(middleware: Middleware, options?: hooks.MiddlewareOptions): this {
    return this.#step(hooks.use, middleware, options);
  }

  /**
   * Passes each `RequestError` to `mapper` before it is thrown, and throws the result in its place; `undefined` keeps
   * the error. The mapper that was added last runs first. Default: none, as after `mapError(undefined)`.
   */
  mapError(mapper: ErrorMapper | undefined): this {
    return this.#step(hooks.mapError, mapper);
  }

  /**
   * Adds a listener that gets a plain, masked record of each request on the wire, when its response has ended.
   * Default: none, as after `onExchange(undefined)`.
   */
  onExchange(listener: ExchangeListener | undefined, options?: ExchangeOptions): this {
    return this.#step(hooks.onExchange, listener, options);
  }

  /**
   * Sends cookies from this jar and stores new cookies in it, for every attempt and redirect. Default: no cookies are
   * kept.
   */
  cookies(jar: CookieJar | undefined): this {
    return this.#step(hooks.cookies, jar);
  }

  /** Reports the request body's bytes as the connection takes them. Default: none. */
  onUploadProgress(listener: ((progress: Progress) => void) | undefined): this {
    return this.#step(hooks.onUploadProgress, listener);
  }

  /** Reports the response body's bytes as they arrive, before decoding. Default: none. */
  onDownloadProgress(listener: ((progress: Progress) => void) | undefined): this {
    return this.#step(hooks.onDownloadProgress, listener);
  }

  /** @internal */
  [TRACE](tracer: Tracer): this {
    return this.#step(hooks.tracer, tracer);
  }

  /** @internal */
  [TAKE_STEP](recorder: Recorder): this {
    return this.#step(recorder, undefined);
  }

  // Reuse

  /** Applies a recipe: a function that adds steps and returns the result. */
  apply(recipe: (builder: this) => RequestBuilder): this {
    try {
      const result = recipe(this);
      return result instanceof RequestBuilder
        ? (result as this)
        : this.#step(hooks.failedRecipe, result, false);
    } catch (error) {
      return this.#step(hooks.failedRecipe, error, true);
    }
  }

  /** Applies a recipe if the condition is truthy, and hands it the condition. */
  when<Condition>(
    condition: Condition,
    recipe: (builder: this, condition: Exclude<NonNullable<Condition>, false>) => RequestBuilder,
  ): this {
    return condition
      ? this.apply((builder) => recipe(builder, condition as Exclude<NonNullable<Condition>, false>))
      : this;
  }

  /**
   * Types this builder by the `paths` that openapi-typescript writes. At run time it is the same builder. Default:
   * with no type argument, it stays plain.
   */
  openapi<Paths = unknown>(): unknown extends Paths ? this : OpenApiBuilder<Paths, this> {
    return this as never;
  }

  // Terminals

  /** Checks the request and returns it without sending it. Throws an `InvalidRequestError` that lists every problem. */
  build(): PreparedRequest {
    try {
      return new BuiltRequest(validate(this.#draft), this.#draft);
    } catch (error) {
      throw this.#errorMapping?.mapNow(error) ?? error;
    }
  }

  /** Sends the request and reads the whole body. The connection is released before this settles. */
  send(): ResponsePromise {
    return withReaders(this.#mapped(makeCall(...this.#settingsAndBuild(), 'buffered')));
  }

  /** Like `send()`, but resolves with `{ ok, response, error }`. It rejects only with what your own callbacks throw. */
  trySend(): Promise<SendResult> {
    return settle(this.#withoutMappers().send(), this.#errorMapping);
  }

  /** Sends the request and resolves at the headers. The body must then be read, destroyed or disposed of. */
  stream(): Promise<StreamedResponse> {
    return this.#mapped(makeCall(...this.#settingsAndBuild(), 'streamed'));
  }

  /** Saves the body to a file, whole or not at all. With `retry()`, a cut transfer is resumed. */
  download(path: string | URL, options: DownloadOptions = {}): Promise<Download> {
    return this.#mapped(download(...this.#settingsAndBuild(), path, options));
  }

  /** Reads server-sent events. It connects when first read, and leaving the loop closes the connection. */
  events(options: EventsOptions = {}): AsyncGenerator<ServerSentEvent, void, undefined> {
    return this.#items((loop) => readEvents(...this.#settingsAndBuild(), options, loop));
  }

  /** Reads a JSON value from each line, checked by `schema` if there is one. It connects when first read. */
  ndjson<Value = unknown>(
    schema?: Schema<Value>,
    options: NdjsonOptions = {},
  ): AsyncGenerator<Value, void, undefined> {
    return this.#items((loop) => readNdjson(...this.#settingsAndBuild(), schema, options, loop));
  }

  /** Fetches page after page, each only when it is asked for. Default: follows `Link: rel="next"`. */
  paginate(options: PageOptions<RequestBuilder> = {}): AsyncGenerator<BufferedResponse, void, undefined> {
    return this.#items((loop) =>
      readPages(this.#settingsAndBuild(), options, RequestBuilder.#sourceOf, loop),
    );
  }

  /**
   * Starts a job and waits for its end. It sends the request once, and then GETs the job's `Location` until the
   * status is not 202. The `total` limit, 30 s by default, covers all of that.
   */
  poll(options: PollOptions<RequestBuilder> = {}): ResponsePromise {
    return withReaders(this.#mapped(poll(this.#settingsAndBuild(), options, RequestBuilder.#sourceOf)));
  }

  /** A `fetch` function that runs through this builder's settings. */
  toFetch(): typeof fetch {
    return createFetch((call) => this.#step(fetchCall, call).#settingsAndBuild());
  }

  /** The method, URL and headers so far, with secrets masked. */
  toJSON(): { method: string; url: string; headers: Record<string, string> } {
    return summaryOf(this.#draft);
  }

  /** @internal */
  [SETTINGS_AND_BUILD](): [Settings, Build] {
    return this.#settingsAndBuild();
  }

  /** @internal */
  [INSPECT](): object {
    return this.toJSON();
  }

  /**
   * Makes the instance that a step returns. Override it in a subclass that has both constructor parameters and
   * `#private` members. Default: a copy with the same class and own properties.
   */
  protected cloneInstance(): RequestBuilder {
    return this.constructor === RequestBuilder
      ? new RequestBuilder()
      : copyOfSubclass<RequestBuilder>(this, RequestBuilder, RequestBuilder.#lendSteps);
  }

  static readonly #lendSteps: LendSteps<RequestBuilder> = (builder, lender, problem, work) => {
    const draft = builder.#draft;
    builder.#draft = problem ? record(lender.#draft, hooks.problem, problem, undefined) : lender.#draft;
    try {
      return work();
    } finally {
      builder.#draft = draft;
    }
  };

  static readonly #sourceOf: SourceOf = (value) =>
    isObject(value) && #draft in value ? value.#settingsAndBuild() : undefined;

  #step<First, Second>(recorder: Recorder<First, Second>, first: First, second?: Second): this {
    const next = this.cloneInstance();
    next.#draft = record(this.#draft, recorder, first, second as Second);
    return next as this;
  }

  /** What a terminal needs. The request goes through `build()`, so that a subclass can override that. */
  #settingsAndBuild(): [Settings, Build] {
    const build = () => {
      // Before validation: a stream that is never read because the request is refused can still fail.
      this.#draft.streams.forEach(ignoreErrors);
      return this.#withoutMappers().build();
    };
    return [this.#draft, build];
  }

  get #errorMapping(): ErrorMapping | undefined {
    const { errorMappers } = this.#draft;
    return errorMappers.length > 0 ? new ErrorMapping(errorMappers) : undefined;
  }

  #withoutMappers(): this {
    return this.#draft.errorMappers.length > 0 ? this.#step(hooks.mapError, undefined) : this;
  }

  #mapped<Value>(result: Promise<Value>): Promise<Value> {
    return this.#errorMapping?.ofResult(result) ?? result;
  }

  #items<Item>(
    read: (loop: Scope) => AsyncGenerator<Item, void, undefined>,
  ): AsyncGenerator<Item, void, undefined> {
    const loop = new Scope();
    const items = read(loop);
    const leave = () => loop.cancel(new AbortError(summaryOf(this.#draft), new Error('The loop was left')));
    return interruptible(this.#errorMapping?.ofItems(items, loop) ?? items, leave);
  }
}

warnOfIgnoredArguments(RequestBuilder.prototype);
