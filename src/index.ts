export type { AnyMethod, CanTakeBody, HasBody, NoBody } from './builder/body-marks.js';
export { type OAuth2ClientCredentialsOptions, oauth2ClientCredentials } from './builder/oauth2.js';
export { RequestBuilder } from './builder/request-builder.js';
export type { SendResult } from './builder/send-result.js';
export type { StatusRule } from './builder/steps/control.js';
export {
  AbortError,
  BlockedAddressError,
  DecodeError,
  type ErrorSubject,
  type FailedAttempt,
  HttpStatusError,
  InvalidRequestError,
  isRequestError,
  NetworkError,
  RedirectError,
  RequestError,
  TimeoutError,
  type TimeoutPhase,
  TooLargeError,
  ValidationError,
} from './errors.js';
export type { DiagnosticEvents, DiagnosticRequest } from './pipeline/diagnostics.js';
export type {
  AuthChallenge,
  AuthScheme,
  CallContext,
  CookieJar,
  Middleware,
  RetryContext,
  RetryOptions,
  TokenProvider,
} from './pipeline/extensions.js';
export type { Timeouts } from './pipeline/settings.js';
export type { BodyData, BodyInput } from './request/body.js';
export type { RequestChanges } from './request/changes.js';
export type { Coding } from './request/compression.js';
export type { HeadersInput, HeaderValue } from './request/headers.js';
export type { ParametersFor, PathParameters, PlaceholderNames } from './request/path-parameters.js';
export type { CurlOptions, PreparedRequest } from './request/prepared-request.js';
export type { QueryOptions, QueryValues, Scalar } from './request/query.js';
export type { StreamSource } from './request/source.js';
export type { Progress } from './request/upload.js';
export type {
  BodyReaders,
  BufferedResponse,
  Bytes,
  HttpResponse,
  ProblemDetails,
  ResponsePromise,
  Schema,
  SchemaIssue,
  SchemaResult,
  StreamedResponse,
  Timings,
} from './response-types.js';
export type { Checksum } from './streaming/checksum.js';
export type { Download, DownloadOptions } from './streaming/download.js';
export type { ServerSentEvent } from './streaming/event-reader.js';
export type { EventsOptions, ReconnectOptions } from './streaming/events.js';
export type { NdjsonOptions } from './streaming/ndjson.js';
export type { NextPage, PageOptions } from './streaming/pages.js';
export type { ConnectionOptions, Pem, TlsOptions } from './transport/connection-options.js';
export type { UndiciDispatcher } from './transport/dispatcher.js';
export { ConnectionPool, type PoolOptions, type PoolStats } from './transport/pool.js';
export { isPublicAddress } from './transport/public-address.js';
export type { RetryBudgetOptions } from './transport/retry-budget.js';
export type { PropertiesOf } from './values.js';
