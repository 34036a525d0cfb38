import type { CookieJar, Middleware } from '../../call/hooks.js';
import type { Tracer } from '../../call/tracer.js';
import type { Progress } from '../../request/body/upload.js';
import { check, describe, FUNCTION, hasMethod, ignoreRejection, messageOf, type Rule } from '../../values.js';
import type { Recorder } from '../draft.js';
import { allowHeader } from './headers.js';

const JAR: Rule = [
  (value) => hasMethod(value, 'getCookieString') && hasMethod(value, 'setCookie'),
  'an object with getCookieString() and setCookie()',
];

export const use: Recorder<Middleware> = (draft, problems, middleware) => {
  if (check('middleware', middleware, FUNCTION, problems))
    draft.middleware = [...draft.middleware, middleware];
};

export const cookies: Recorder<CookieJar | undefined> = (draft, problems, jar) => {
  if (jar === undefined || check('the cookie jar', jar, JAR, problems)) draft.jar = jar;
  allowHeader(draft, 'cookie');
};

export const progress: Recorder<
  'onUploadProgress' | 'onDownloadProgress',
  ((progress: Progress) => void) | undefined
> = (draft, problems, name, listener) => {
  if (listener === undefined || check(`the listener of ${name}()`, listener, FUNCTION, problems))
    draft[name] = listener;
};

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

export const tracer: Recorder<Tracer> = (draft, _problems, given) => {
  draft.tracer = given;
};
