import type { HttpStatusError, RequestError } from '../../results/errors.js';
import type { BufferedResponse, Schema, StreamedResponse } from '../../results/responses.js';
import type { WithoutMarkers } from './markers.js';
import type { ContentOf, JsonType, Member, Or } from './operation.js';

/** A `json()` whose result is known. */
export interface TypedJson<Body> {
  /** The body as JSON, typed by the document, which is trusted and not checked. */
  json(): Promise<Body>;
  /** The body as JSON, checked by `schema`. */
  json<Value = unknown>(schema?: Schema<Value>): Promise<Value>;
}

/** A response whose status tells the type of its body. */
export interface TypedResponse<Status extends number, Body>
  extends Omit<BufferedResponse, 'json'>,
    TypedJson<Body> {
  /** The status code. Testing it narrows the body's type. */
  readonly status: Status;
}

/** The same, as `stream()` gives it. */
export interface TypedStream<Status extends number, Body>
  extends Omit<StreamedResponse, 'json'>,
    TypedJson<Body> {
  /** The status code. Testing it narrows the body's type. */
  readonly status: Status;
}

/** An `HttpStatusError` whose status tells the type of its body. */
export interface TypedStatusError<Status extends number, Body> extends HttpStatusError {
  /** The status code. Testing it narrows the body's type. */
  readonly status: Status;
  /** The response, with the first 1 MiB of its body. */
  readonly response: TypedResponse<Status, Body>;
}

/** One status, or several, and the type of its body. */
export interface Answer<Status extends number = number, Body = unknown> {
  /** Exists only for the compiler. */
  readonly status: Status;
  /** Exists only for the compiler. */
  readonly body: Body;
}

/** A decimal digit. */
export type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9;

/** The hundred statuses that begin with a digit. They are spelled out because `number` cannot be narrowed. */
export type StatusesOf<
  First extends number,
  Text = `${First}${Digit}${Digit}`,
> = Text extends `${infer Status extends number}` ? Status : never;

/** A response's JSON; `undefined` if it has no content, and `unknown` if that is not JSON. */
export type ResponseBodyOf<Response, Content = Member<Response, 'content'>> = [Content] extends [never]
  ? undefined
  : Or<WithoutMarkers<ContentOf<Content, JsonType>, '$read', '$write'>, unknown>;

/** The answers that are listed by their own status, where that begins with one of these digits. */
export type ListedAnswers<
  Responses,
  First extends string,
  Status = keyof Responses & number,
> = Status extends keyof Responses & number
  ? `${Status}` extends `${First}${string}`
    ? Answer<Status, ResponseBodyOf<Responses[Status]>>
    : never
  : never;

/** The body under the first of two keys that is there. */
export type FallbackBody<Responses, Range> = Range extends keyof Responses
  ? ResponseBodyOf<Responses[Range]>
  : 'default' extends keyof Responses
    ? ResponseBodyOf<Responses['default']>
    : unknown;

/** Those of a class of statuses that are not listed by their own. */
export type OtherAnswers<Responses, First extends number> = Answer<
  Exclude<StatusesOf<First>, keyof Responses>,
  FallbackBody<Responses, `${First}XX`>
>;

/** The 2xx answers. An operation that lists none may answer anything. */
export type SuccessAnswers<Responses, Listed = ListedAnswers<Responses, '2'>> = '2XX' extends keyof Responses
  ? Listed | OtherAnswers<Responses, 2>
  : [Listed] extends [never]
    ? OtherAnswers<Responses, 2 | 3>
    : Listed;

/** The answers from 400 to 599, whether or not the document lists them. */
export type ErrorAnswers<Responses> =
  ListedAnswers<Responses, '4' | '5'> | OtherAnswers<Responses, 4> | OtherAnswers<Responses, 5>;

/** The part of some answers that has one of these statuses. */
export type AnswersWith<Answers, Accepted> =
  Answers extends Answer<infer Status, infer Body>
    ? [Status & Accepted] extends [never]
      ? never
      : Answer<Status & Accepted, Body>
    : never;

/** The answers that a terminal resolves with. */
export type AcceptedAnswers<Operation, Accepted, Responses = Or<Member<Operation, 'responses'>, unknown>> =
  | SuccessAnswers<Responses>
  | ([Accepted] extends [never]
      ? never
      : AnswersWith<
          | ErrorAnswers<Responses>
          | ListedAnswers<Responses, '3'>
          | (number extends Accepted ? never : Answer<Exclude<StatusesOf<3>, keyof Responses>>),
          Accepted
        >);

/** A buffered response for each answer. */
export type ResponseFor<Answers> = Answers extends Answer
  ? TypedResponse<Answers['status'], Answers['body']>
  : never;

/** A streamed response for each answer. */
export type StreamFor<Answers> = Answers extends Answer
  ? TypedStream<Answers['status'], Answers['body']>
  : never;

/** An error for each answer. */
export type StatusErrorFor<Answers> = Answers extends Answer
  ? TypedStatusError<Answers['status'], Answers['body']>
  : never;

/** What a typed `send()` returns. */
export interface TypedResponsePromise<Answers>
  extends Promise<ResponseFor<Answers>>,
    Pick<BufferedResponse, 'text' | 'bytes'>,
    TypedJson<Answers[keyof Answers & 'body']> {}

/** What a typed `trySend()` gives. Testing `ok`, the error's `code` and then its `status` narrows it. */
export type TypedSendResult<Operation, Accepted> =
  | {
      readonly ok: true;
      readonly response: ResponseFor<AcceptedAnswers<Operation, Accepted>>;
      readonly error?: undefined;
    }
  | {
      readonly ok: false;
      readonly error:
        | Exclude<RequestError, HttpStatusError>
        | StatusErrorFor<ErrorAnswers<Or<Member<Operation, 'responses'>, unknown>>>;
      readonly response?: undefined;
    };
