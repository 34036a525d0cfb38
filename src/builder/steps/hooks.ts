import type { ExchangeListener, ExchangeOptions } from '../../call/exchange-record.js';
import type { CookieJar, ErrorMapper, Middleware } from '../../call/hooks.js';
import {
  BOOLEAN,
  check,
  checkOptions,
  describe,
  FUNCTION,
  hasMethod,
  ignoreRejection,
  messageOf,
  optional,
  type Rule,
} from '../../util/values.js';
import { lenientOptions } from '../../util/warnings.js';
import { type Recorder, setting } from '../draft.js';
import { allowHeader } from './headers.js';

const JAR: Rule = [
  (value) => hasMethod(value, 'getCookieString') && hasMethod(value, 'setCookie'),
  'an object with getCookieString() and setCookie()',
];

/** Options of `use()`. */
export interface MiddlewareOptions {
  /** With `attempt`, the middleware runs for each attempt, and `retry()` judges its response. Default: `call`. */
  readonly per?: 'call' | 'attempt' | undefined;
}

const PER: Rule = [(value) => value === 'call' || value === 'attempt', "'call' or 'attempt'"];

export const use: Recorder<Middleware, MiddlewareOptions | undefined> = (
  draft,
  problems,
  middleware,
  given,
) => {
  const { per } = lenientOptions('use()', given, { per: PER }, problems);
  const list = per === 'attempt' ? 'attemptMiddleware' : 'middleware';
  if (check('middleware', middleware, FUNCTION, problems)) draft[list] = [...draft[list], middleware];
};

export const cookies: Recorder<CookieJar | undefined> = (draft, problems, jar) => {
  if (jar === undefined || check('the cookie jar', jar, JAR, problems)) draft.jar = jar;
  allowHeader(draft, 'cookie');
};

export const mapError: Recorder<ErrorMapper | undefined> = (draft, problems, mapper) => {
  if (mapper === undefined) draft.errorMappers = [];
  else if (check('the argument of mapError()', mapper, FUNCTION, problems))
    draft.errorMappers = [mapper, ...draft.errorMappers];
};

export const onExchange: Recorder<ExchangeListener | undefined, ExchangeOptions | undefined> = (
  draft,
  problems,
  listener,
  options = {},
) => {
  const { bodies = false } = checkOptions('onExchange()', options, { bodies: BOOLEAN }, problems);
  if (listener === undefined) draft.exchangeListeners = [];
  else if (check('the listener of onExchange()', listener, FUNCTION, problems))
    draft.exchangeListeners = [...draft.exchangeListeners, { listener, bodies }];
};

export const onUploadProgress = setting(
  'onUploadProgress',
  'the listener of onUploadProgress()',
  optional(FUNCTION),
);
export const onDownloadProgress = setting(
  'onDownloadProgress',
  'the listener of onDownloadProgress()',
  optional(FUNCTION),
);
export const tracer = setting('tracer', 'the tracer', FUNCTION);

/** Records a recipe that threw, or that returned something other than a builder. */
export const failedRecipe: Recorder<unknown, boolean> = (draft, problems, outcome, wasThrown) => {
  if (wasThrown) draft.cause ??= outcome;
  else ignoreRejection(outcome);
  problems.push(
    wasThrown
      ? `a recipe threw (${messageOf(outcome)}); see the cause`
      : `a recipe returned ${describe(outcome)}; return the builder, as each step makes a new one`,
  );
};

export const problem: Recorder<string> = (_, problems, text) => void problems.push(text);
