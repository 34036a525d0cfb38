import type { RetryOptions } from '../../call/hooks.js';
import type { Timeouts } from '../../call/settings.js';
import { METHODS } from '../../request/framing.js';
import {
  BOOLEAN,
  COUNT_OR_INFINITY,
  check,
  checkOptions,
  DELAY,
  DURATION,
  FUNCTION,
  hasMethod,
  ignoreRejection,
  isCount,
  isFunction,
  isObject,
  kindOf,
  type Rule,
} from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import { type Recorder, setting } from '../draft.js';

/** What `acceptStatus()` takes: a status, `'any'`, or a test of a status. */
export type StatusRule = number | 'any' | ((status: number) => boolean);

const isStatus = (value: unknown) => isCount(value) && value >= 100 && value <= 999;

const SIGNAL: Rule = [
  (value) => hasMethod(value, 'addEventListener') && 'aborted' in (value as object),
  'an AbortSignal',
];
const TIMEOUT: Rule = [
  (value) => value === Infinity || DURATION[0](value),
  `${DURATION[1]}, or Infinity for no limit`,
];
const POINT_IN_TIME: Rule = [
  (value) => typeof value === 'number' && !Number.isNaN(value),
  'a valid Date or epoch milliseconds',
];
const REDIRECTS: Rule = [
  (value) => value === 'manual' || value === 'error' || isCount(value),
  `a count, 'manual' or 'error'`,
];
const STATUS_RULE: Rule = [
  (value) => value === 'any' || isFunction(value) || isStatus(value),
  `a status, 'any' or a function`,
];

const TIMEOUT_RULES = { total: TIMEOUT, attempt: TIMEOUT, connect: TIMEOUT, headers: TIMEOUT, idle: TIMEOUT };
const RETRY_RULES = {
  limit: COUNT_OR_INFINITY,
  statuses: [(value) => Array.isArray(value) && value.every(isStatus), 'an array of statuses'],
  methods: METHODS,
  shouldRetry: FUNCTION,
  delay: [(value) => isFunction(value) || DELAY[0](value), `${DELAY[1]}, or a function`],
  maxDelay: DELAY,
  onRetry: FUNCTION,
} satisfies Record<keyof RetryOptions, Rule>;

export const signal: Recorder<AbortSignal | null | undefined> = (draft, problems, given) => {
  if (given === undefined || given === null || !check('the signal', given, SIGNAL, problems)) return;
  if (!draft.signals.includes(given)) draft.signals = [...draft.signals, given];
};

export const timeout: Recorder<number | Timeouts> = (draft, problems, limits) => {
  if (isObject(limits))
    draft.timeouts = {
      ...draft.timeouts,
      ...checkOptions('timeout()', limits as Timeouts, TIMEOUT_RULES, problems),
    };
  else if (check('the timeout', limits, TIMEOUT, problems))
    draft.timeouts = { ...draft.timeouts, total: limits as number };
};

export const deadline: Recorder<Date | number | undefined> = (draft, problems, given) => {
  const time = kindOf(given) === 'Date' ? Number(given) : given;
  if (time !== undefined && check('the deadline', time, POINT_IN_TIME, problems))
    draft.deadline = Math.min(draft.deadline, time as number);
};

export const retry: Recorder<number | RetryOptions> = (draft, problems, given) => {
  if (isObject(given)) {
    const options = checkOptions('retry()', given as RetryOptions, RETRY_RULES, problems);
    const success = options.statuses?.find((status) => status < 400);
    if (success)
      warnOnce(
        `retry() never retries the status ${success}, as it is no failure; to wait for a job, use poll()`,
      );
    draft.retry = {
      ...draft.retry,
      ...options,
      ...(options.methods && { methods: [...options.methods] }),
      ...(options.statuses && { statuses: [...options.statuses] }),
    };
  } else if (check('the retry limit', given, COUNT_OR_INFINITY, problems)) {
    draft.retry = { ...draft.retry, limit: given as number };
  }
};

export const redirects = setting('redirects', 'the argument of redirects()', REDIRECTS);
export const maxResponseSize = setting('maxResponseSize', 'maxResponseSize', COUNT_OR_INFINITY);
export const decompress = setting('decompresses', 'the argument of decompress()', BOOLEAN);
export const quoteReason = setting('quotesReason', 'the argument of quoteReason()', BOOLEAN);
export const jsonParser = setting('parseJson', 'the JSON parser', FUNCTION);

export const acceptStatus: Recorder<StatusRule[]> = (draft, problems, rules) => {
  for (const rule of rules) check('an argument of acceptStatus()', rule, STATUS_RULE, problems);
  const earlier = draft.acceptStatus;
  draft.acceptStatus = (status) =>
    earlier?.(status) ||
    rules.some((rule) =>
      typeof rule === 'function' ? ignoreRejection(rule(status)) : rule === 'any' || rule === status,
    );
};
