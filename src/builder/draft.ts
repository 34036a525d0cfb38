import type { ErrorMapper } from '../call/hooks.js';
import type { AuthLayer } from '../call/settings.js';
import { DEFAULT_REDIRECTS, type Settings } from '../call/settings.js';
import type { Body } from '../request/body/body.js';
import type { Coding } from '../request/body/compression.js';
import type { JsonSerializer } from '../request/body/json.js';
import { append, type Chain } from '../request/chain.js';
import type { CapturedParameters } from '../request/path-parameters.js';
import type { ArrayStyle, QueryEntry } from '../request/query.js';
import { check, messageOf, type Rule } from '../util/values.js';
import type { HeaderEdit } from './header-edits.js';

export interface RecordedBody {
  /** Is run by each `build()`, and gives `undefined` only along with a problem. */
  make(problems: string[]): Body | undefined;
  /** True if the body's own `content-type` has a boundary, which no header may replace. */
  readonly hasBoundary?: boolean;
}

/** An auth step that is in force. It has a `layer` unless its credentials are a fixed header. */
export interface AuthStep {
  readonly header?: string;
  readonly isAdded?: boolean | undefined;
  readonly layer?: AuthLayer;
}

/** All that a builder has recorded. A step changes a fresh copy, and nothing changes it after that. */
export interface Draft extends Settings {
  readonly method: string | undefined;
  readonly allowsBody: boolean;
  readonly url: string | undefined;
  readonly parameters: CapturedParameters | undefined;
  readonly query: Chain<QueryEntry[]> | undefined;
  /** True if a `?` with nothing after it is sent, as the URL standard has it and fetch does from Node 24. */
  readonly keepsEmptyQuery: boolean;
  readonly headers: Chain<HeaderEdit> | undefined;
  readonly authSteps: readonly AuthStep[];
  readonly secretNames: readonly string[];
  readonly makesIdempotencyKey: boolean;
  readonly body: RecordedBody | undefined;
  readonly serializeJson: JsonSerializer;
  readonly coding: Coding | undefined;
  readonly arrays: ArrayStyle | undefined;
  /** In the order in which they run, which is the latest first. */
  readonly errorMappers: readonly ErrorMapper[];
  /** What was wrong with the steps so far. */
  readonly problems: Chain<readonly string[]> | undefined;
  /** The first error that the user's code threw within a step. */
  readonly cause: unknown;
}

/** The copy that a step writes to. */
export type OpenDraft = { -readonly [Field in keyof Draft]: Draft[Field] };

/** A step's work. It reports a mistake by adding to `problems`. */
export type Recorder<First = void, Second = void> = (
  draft: OpenDraft,
  problems: string[],
  first: First,
  second: Second,
) => void;

/** The method by which the library's own code takes a step, whatever a subclass has overridden. */
export const TAKE_STEP: unique symbol = Symbol.for('reqwright.step');

/** The recorder of a step that only stores its argument, if that keeps the rule. */
export function setting<Name extends keyof Draft>(
  name: Name,
  label: string,
  rule: Rule,
): Recorder<Draft[Name]> {
  return (draft, problems, value) => {
    if (check(label, value, rule, problems)) draft[name] = value;
  };
}

// Every field is present from the start, so that all drafts have one shape and copying stays fast.
export const EMPTY_DRAFT: Draft = {
  method: undefined,
  allowsBody: false,
  url: undefined,
  template: undefined,
  parameters: undefined,
  baseUrl: undefined,
  query: undefined,
  headers: undefined,
  secretNames: [],
  makesIdempotencyKey: false,
  body: undefined,
  streams: [],
  serializeJson: JSON.stringify,
  coding: undefined,
  arrays: undefined,
  errorMappers: [],
  exchangeListeners: [],
  quotesReason: true,
  deadline: Infinity,
  removedHeaders: [],
  decompresses: true,
  passesUnknownCodings: false,
  keepsEmptyQuery: false,
  isFetchCall: false,
  problems: undefined,
  cause: undefined,
  signals: [],
  timeouts: {},
  retry: undefined,
  redirects: DEFAULT_REDIRECTS,
  acceptStatus: undefined,
  maxResponseSize: undefined,
  parseJson: JSON.parse,
  middleware: [],
  attemptMiddleware: [],
  authSteps: [],
  auth: [],
  isTokenRequest: false,
  jar: undefined,
  tracer: undefined,
  cache: undefined,
  hedge: undefined,
  breaker: undefined,
  limiter: undefined,
  onUploadProgress: undefined,
  onDownloadProgress: undefined,
  pool: undefined,
  connection: undefined,
  dispatcher: undefined,
};

/** Runs a step on a copy of the draft. It never throws, not even where an argument's getter does. */
export function record<First, Second>(
  draft: Draft,
  recorder: Recorder<First, Second>,
  first: First,
  second: Second,
): Draft {
  const next: OpenDraft = { ...draft };
  const problems: string[] = [];
  try {
    recorder(next, problems, first, second);
  } catch (error) {
    problems.push(`a step could not read its argument (${messageOf(error)}); pass plain data`);
    next.cause ??= error;
  }
  if (problems.length > 0) next.problems = append(draft.problems, problems, (all) => all);
  return next;
}
