import type { FORM_TYPE } from '../../request/body/body.js';
import type { HeadersInput, HeaderValue } from '../../request/headers.js';
import type { QueryOptions } from '../../request/query.js';
import type { ResponsePromise } from '../../results/responses.js';
import type { NextPage, PageOptions } from '../../streaming/pages.js';
import type { PollOptions } from '../../streaming/poll/poll.js';
import type { RequestBuilder } from '../request-builder.js';
import type { StatusRule } from '../steps/control.js';
import type {
  HeaderOf,
  JsonType,
  Member,
  MultipartValues,
  PathArguments,
  PathsWith,
  QueryOf,
  RequestBodyOf,
  RequiredParts,
  Sendable,
} from './operation.js';
import type {
  AcceptedAnswers,
  ResponseFor,
  StreamFor,
  TypedResponsePromise,
  TypedSendResult,
} from './responses.js';

/**
 * A builder that an OpenAPI document types. `Operation` is the one that a verb has chosen, `Given` the parts of a
 * request that steps have set, and `Accepted` the statuses of `acceptStatus()`.
 */
export type OpenApiBuilder<
  Paths,
  Builder = RequestBuilder,
  Operation = unknown,
  Given = never,
  Accepted = never,
> = CarriedSteps<Builder> & OpenApiSteps<Paths, Builder, Operation, Given, Accepted>;

/** Every other member of a builder or its subclass. A step gives back whatever type it was called on. */
export type CarriedSteps<Builder> = {
  [Name in keyof Builder as Exclude<
    Name,
    keyof OpenApiSteps<unknown, unknown, unknown, never, never>
  >]: Builder[Name] extends (...values: infer Values) => { readonly build: unknown }
    ? <Self>(this: Self, ...values: Values) => Self
    : Builder[Name];
};

/** What a terminal asks of its builder: nothing, or else text for the compiler to show. */
export type Complete<Operation, Given, Missing = Exclude<RequiredParts<Operation>, Given>> = [
  Missing,
] extends [never]
  ? unknown
  : `${Missing & string} is missing`;

/** What a body step asks of its builder, in the same way. */
export type WithoutBody<Operation, Given> = 'the body' extends Given
  ? 'this request already has a body'
  : unknown extends Operation
    ? unknown
    : [Member<Operation, 'requestBody'>] extends [never]
      ? 'this operation takes no body'
      : unknown;

/** A method as it is, if its builder is as it asks. */
export type Guarded<Demand, Method> = unknown extends Demand
  ? Method
  : (this: Demand, ...values: unknown[]) => never;

/** The query values of an operation, or any before a verb. */
export type QueryFor<Operation> = unknown extends Operation ? Record<string, unknown> : QueryOf<Operation>;

/** Adds nothing to a parameter's type, but the compiler still infers type arguments from `Pattern`. */
export type InferFrom<Pattern> = [Pattern] extends [unknown] ? never : Pattern;

/**
 * Finds out whether `query()`'s argument may be `undefined` or a `URLSearchParams`. The argument's own type is not
 * inferred, because a condition on a caller's type parameter is never resolved. Members are read from that parameter's
 * constraint instead: every object has `valueOf()`, which leaves only `undefined` to match the bare `Value`, and
 * `Found` is what the `getAll()` of a `URLSearchParams` returns.
 */
export type QueryProbe<Value, Found> = InferFrom<Value | { valueOf(): Value; getAll?(name: string): Found }>;

/** The part of `query()`'s argument that cannot be checked, from what `QueryProbe` has inferred. */
export type Unchecked<Value, Found> =
  | (Value extends undefined ? undefined : Value extends URLSearchParams ? URLSearchParams : never)
  | (Found extends string[] ? URLSearchParams : never);

/** The parts that a `query()` step is sure to have set. */
export type QueryGiven<Name, UncheckedPart> = [UncheckedPart] extends [never]
  ? `the query value ${Name & string}`
  : never;

/** A verb, which takes the paths that have its method. */
export type Verb<Paths, Builder, Given, Accepted, Method extends string> = <
  Path extends PathsWith<Paths, Record<Method, object>>,
>(
  path: Path,
  ...parameters: PathArguments<Paths, Path, Method>
) => OpenApiBuilder<Paths, Builder, Member<Member<Paths, Path>, Method>, Given, Accepted>;

/** The steps and terminals whose types depend on the document. Each does what `RequestBuilder`'s does. */
export interface OpenApiSteps<Paths, Builder, Operation, Given, Accepted> {
  /** Chooses the GET operation of a path. */
  get: Verb<Paths, Builder, Given, Accepted, 'get'>;
  /** Chooses the HEAD operation of a path. */
  head: Verb<Paths, Builder, Given, Accepted, 'head'>;
  /** Chooses the POST operation of a path. */
  post: Verb<Paths, Builder, Given, Accepted, 'post'>;
  /** Chooses the PUT operation of a path. */
  put: Verb<Paths, Builder, Given, Accepted, 'put'>;
  /** Chooses the PATCH operation of a path. */
  patch: Verb<Paths, Builder, Given, Accepted, 'patch'>;
  /** Chooses the DELETE operation of a path. */
  delete: Verb<Paths, Builder, Given, Accepted, 'delete'>;
  /** Chooses the OPTIONS operation of a path. */
  options: Verb<Paths, Builder, Given, Accepted, 'options'>;
  /** Sets a URL that the document need not have. The types of the operation are dropped. */
  url(url: string | URL, parameters?: object): OpenApiBuilder<Paths, Builder, unknown, Given, Accepted>;
  /** Sets a method that the document need not have. The types of the operation are dropped. */
  method(
    ...values: Parameters<RequestBuilder['method']>
  ): OpenApiBuilder<Paths, Builder, unknown, Given, Accepted>;

  /**
   * Adds query values, which may come in several steps. Before a verb, any are taken. A `URLSearchParams` is not
   * checked, and neither it nor a value that may be `undefined` counts as giving what the operation requires.
   */
  query<Name extends keyof QueryFor<Operation> = never, Value = unknown, Found = unknown>(
    values:
      | QueryProbe<Value, Found>
      | Unchecked<Value, Found>
      | (unknown extends Operation
          ? { readonly [Each in Name]?: unknown }
          : Partial<QueryOf<Operation>> & Pick<QueryFor<Operation>, Name>),
    options?: QueryOptions,
  ): OpenApiBuilder<Paths, Builder, Operation, Given | QueryGiven<Name, Unchecked<Value, Found>>, Accepted>;
  /** Sets a header. One that is a parameter of the operation must have its type. */
  header<Name extends string>(
    name: Name,
    value: HeaderOf<Operation, Name>,
  ): OpenApiBuilder<Paths, Builder, Operation, Given, Accepted>;
  /** Sets several headers, each as `header()` does. */
  headers<Name extends string>(
    init:
      | { readonly [Each in Name]?: HeaderOf<Operation, Each> }
      | Exclude<HeadersInput, Record<string, HeaderValue>>,
  ): OpenApiBuilder<Paths, Builder, Operation, Given, Accepted>;

  /** Sends the operation's JSON body. */
  json(
    this: WithoutBody<Operation, Given>,
    value: Sendable<RequestBodyOf<Operation, JsonType, 'JSON'>>,
  ): OpenApiBuilder<Paths, Builder, Operation, Given | 'the body', Accepted>;
  /** Sends the operation's form body. */
  form(
    this: WithoutBody<Operation, Given>,
    values: Sendable<RequestBodyOf<Operation, `${typeof FORM_TYPE}${string}`, 'form'>>,
    options?: QueryOptions,
  ): OpenApiBuilder<Paths, Builder, Operation, Given | 'the body', Accepted>;
  /** Sends the operation's multipart body. */
  multipart(
    this: WithoutBody<Operation, Given>,
    values: MultipartValues<RequestBodyOf<Operation, 'multipart/form-data', 'multipart'>>,
  ): OpenApiBuilder<Paths, Builder, Operation, Given | 'the body', Accepted>;
  /** Sends text, to an operation that takes a body. */
  text(
    this: WithoutBody<Operation, Given>,
    text: string,
  ): OpenApiBuilder<Paths, Builder, Operation, Given | 'the body', Accepted>;
  /** Sends bytes, a blob or a stream, to an operation that takes a body. */
  body(
    this: WithoutBody<Operation, Given>,
    ...values: Parameters<RequestBuilder['body']>
  ): OpenApiBuilder<Paths, Builder, Operation, Given | 'the body', Accepted>;
  /** Streams a file, to an operation that takes a body. */
  file(
    this: WithoutBody<Operation, Given>,
    ...values: Parameters<RequestBuilder['file']>
  ): OpenApiBuilder<Paths, Builder, Operation, Given | 'the body', Accepted>;

  /** Allows more statuses, and adds their answers to the result. */
  acceptStatus<Rule extends StatusRule>(
    ...rules: Rule[]
  ): OpenApiBuilder<Paths, Builder, Operation, Given, Accepted | (Rule extends number ? Rule : number)>;
  /** Applies a recipe for this typed builder. */
  apply<Self, Result extends { readonly openapi: unknown }>(
    this: Self,
    recipe: (builder: Self) => Result,
  ): Result extends RequestBuilder ? Self : Result;
  /** Applies a recipe for any builder. */
  apply<Self>(this: Self, recipe: (builder: Builder) => RequestBuilder): Self;
  /** Applies a recipe if the condition is truthy. What it sets does not count as given. */
  when<Self, Condition>(
    this: Self,
    condition: Condition,
    recipe: (
      builder: Self,
      condition: Exclude<NonNullable<Condition>, false>,
    ) => { readonly openapi: unknown },
  ): Self;
  /** Applies a recipe for any builder if the condition is truthy. */
  when<Self, Condition>(
    this: Self,
    condition: Condition,
    recipe: (builder: Builder, condition: Exclude<NonNullable<Condition>, false>) => RequestBuilder,
  ): Self;
  /** Types the builder by another document, or with no type argument gives it back plain. */
  openapi<Other = unknown>(): unknown extends Other ? Builder : OpenApiBuilder<Other, Builder>;

  /** Sends the request and reads the whole body. */
  send(this: Complete<Operation, Given>): TypedResponsePromise<AcceptedAnswers<Operation, Accepted>>;
  /** Like `send()`, but a `RequestError` is a result. */
  trySend(this: Complete<Operation, Given>): Promise<TypedSendResult<Operation, Accepted>>;
  /** Sends the request and resolves at the headers. */
  stream(this: Complete<Operation, Given>): Promise<StreamFor<AcceptedAnswers<Operation, Accepted>>>;
  /** Fetches page after page, each with the operation's answers. */
  paginate(
    this: Complete<Operation, Given>,
    options?: TypedPageOptions<ResponseFor<AcceptedAnswers<Operation, Accepted>>>,
  ): AsyncGenerator<ResponseFor<AcceptedAnswers<Operation, Accepted>>, void, undefined>;
  /** Starts a job and waits for its end. The last answer may be another operation's, so it is not typed. */
  poll(
    this: Complete<Operation, Given>,
    options?: PollOptions<{ readonly openapi: unknown }>,
  ): ResponsePromise;
  /** Validates, without sending. */
  build: Guarded<Complete<Operation, Given>, RequestBuilder['build']>;
  /** Saves the body to a file. */
  download: Guarded<Complete<Operation, Given>, RequestBuilder['download']>;
  /** Reads server-sent events. */
  events: Guarded<Complete<Operation, Given>, RequestBuilder['events']>;
  /** Reads a JSON value from each line. */
  ndjson: Guarded<Complete<Operation, Given>, RequestBuilder['ndjson']>;
}

/** Options of a typed `paginate()`. */
export interface TypedPageOptions<Page> extends Omit<PageOptions<never>, 'next'> {
  /**
   * Returns the next page's URL or builder, or nothing after the last page. Default: the `rel="next"` link in the
   * `Link` header.
   */
  readonly next?:
    | ((
        response: Page,
      ) => NextPage<{ readonly openapi: unknown }> | Promise<NextPage<{ readonly openapi: unknown }>>)
    | undefined;
}
