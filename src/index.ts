export type { AnyMethod, CanTakeBody, HasBody, NoBody } from './builder/body-marks.js';
export type {
  Answer,
  TypedResponse,
  TypedResponsePromise,
  TypedSendResult,
  TypedStatusError,
  TypedStream,
} from './builder/openapi/responses.js';
export type { CarriedSteps, OpenApiBuilder, OpenApiSteps } from './builder/openapi/typed-builder.js';
export { RequestBuilder } from './builder/request-builder.js';
export type { SendResult } from './builder/send-result.js';
export type { AuthOptions, BearerOptions } from './builder/steps/auth.js';
export type { StatusRule } from './builder/steps/control.js';
export type { MiddlewareOptions } from './builder/steps/hooks.js';
export type { MethodOptions } from './builder/steps/target.js';
export { HttpCache } from './cache/http-cache.js';
export type { HttpCacheOptions } from './cache/options.js';
export type { CacheStore } from './cache/storage/store-client.js';
export type { CircuitChange, CircuitState, DiagnosticEvents, DiagnosticRequest } from './call/diagnostics.js';
export type {
  ExchangeListener,
  ExchangeMessage,
  ExchangeOptions,
  ExchangeRecord,
} from './call/exchange-record.js';
export type {
  AuthChallenge,
  AuthScheme,
  CallContext,
  CookieJar,
  ErrorMapper,
  Middleware,
  MiddlewareContext,
  RetryContext,
  RetryOptions,
  TokenProvider,
} from './call/hooks.js';
export type { Timeouts } from './call/settings.js';
export type { RetryBudgetOptions } from './load-control/retry-budget.js';
export {
  type OAuth2ClientAssertionOptions,
  type OAuth2ClientCredentialsOptions,
  oauth2ClientCredentials,
} from './oauth2/client-credentials.js';
export type { OAuth2Options } from './oauth2/options.js';
export { type OAuth2RefreshTokenOptions, oauth2RefreshToken } from './oauth2/refresh-token.js';
export type { OAuth2Tokens } from './oauth2/token-saver.js';
export type { BodyData, BodyInput, FormDataPackage } from './request/body/body.js';
export type { Coding } from './request/body/compression.js';
export type { FileOptions } from './request/body/file.js';
export type { MultipartPart } from './request/body/multipart.js';
export type { StreamSource } from './request/body/stream-source.js';
export type { Progress } from './request/body/upload.js';
export type { RequestChanges } from './request/changes.js';
export type { HeadersInput, HeaderValue } from './request/headers.js';
export type {
  ParametersFor,
  PathParameters,
  PathValue,
  PlaceholderNames,
} from './request/path-parameters.js';
export type { CurlOptions, KeyOf, PreparedRequest } from './request/prepared-request.js';
export type { ArrayStyle, QueryOptions, QueryValues } from './request/query.js';
export { type Segments, segments } from './request/segments.js';
export type { Scalar, TextValue } from './request/text-value.js';
export { CircuitBreaker } from './resilience/breaker/circuit-breaker.js';
export type { CircuitBreakerOptions, RequestOutcome } from './resilience/breaker/options.js';
export { Limiter, type LimiterOptions, type LimiterStats } from './resilience/limiter/limiter.js';
export type { LimiterStore } from './resilience/limiter/shared-rate.js';
export {
  AbortError,
  BlockedAddressError,
  DecodeError,
  type ErrorCause,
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
} from './results/errors.js';
export type {
  BodyReaders,
  BufferedResponse,
  Bytes,
  CacheStatus,
  EventSizeOptions,
  HttpResponse,
  NdjsonOptions,
  PartialResponse,
  ProblemDetails,
  ResponsePromise,
  Schema,
  SchemaIssue,
  SchemaResult,
  ServerSentEvent,
  StreamedResponse,
  Timings,
} from './results/responses.js';
export type { HedgeOptions } from './stages/hedge/policy.js';
export type { Checksum } from './streaming/download/checksum.js';
export type { Download, DownloadOptions } from './streaming/download/download.js';
export type { EventsOptions, ReconnectOptions } from './streaming/events.js';
export type { NextPage, PageOptions } from './streaming/pages.js';
export type { PollOptions } from './streaming/poll/poll.js';
export type { ConnectionOptions, Pem, TlsOptions } from './transport/connection-options.js';
export { isPublicAddress } from './transport/dial/public-address.js';
export type { UndiciDispatcher } from './transport/dispatcher.js';
export { ConnectionPool, type PoolOptions, type PoolStats } from './transport/pool/connection-pool.js';
export type { PropertiesOf } from './util/values.js';
