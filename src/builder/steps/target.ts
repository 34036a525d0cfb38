import { append } from '../../request/chain.js';
import { checkMethod } from '../../request/framing.js';
import { captureParameters, type PathParameters } from '../../request/path-parameters.js';
import { encodeEntries, type QueryOptions, withoutReplacedPairs } from '../../request/query.js';
import { BaseUrl } from '../../request/url.js';
import {
  BOOLEAN,
  check,
  checkOptions,
  describe,
  isRecord,
  kindOf,
  optional,
  type Rule,
} from '../../util/values.js';
import { warnOfUnknownOptions } from '../../util/warnings.js';
import { type OpenDraft, type Recorder, setting } from '../draft.js';
import { allowHeader } from './headers.js';

/** Options of `method()`. */
export interface MethodOptions {
  /** Lets a GET or HEAD have a body, as Elasticsearch takes. Many servers and proxies drop it. Default: `false`. */
  readonly allowBody?: boolean | undefined;
}

const ARRAYS: Rule = [
  (value) => ['repeat', 'comma', 'brackets', 'indices', 'space', 'pipe'].includes(value as string),
  `'repeat', 'comma', 'brackets', 'space' or 'pipe', or 'indices'`,
];

export const arrays = setting('arrays', 'the argument of arrays()', optional(ARRAYS));

/** The style of arrays for one step: its own option, or else the builder's. */
export function arraysOption(
  draft: OpenDraft,
  step: string,
  options: QueryOptions | undefined,
  problems: string[],
): QueryOptions['arrays'] {
  if (options === undefined) return draft.arrays;
  return checkOptions(step, options, { arrays: ARRAYS }, problems).arrays ?? draft.arrays;
}

function urlText(label: string, url: unknown, problems: string[]): string | undefined {
  if (typeof url === 'string') return url.trim();
  if (kindOf(url) === 'URL') return String(url);
  problems.push(`the ${label} must be a string or a URL, not ${describe(url)}`);
  return undefined;
}

function allowUserInfo(draft: OpenDraft, url: string | undefined): void {
  if (draft.removedHeaders.length > 0 && url?.includes('@')) allowHeader(draft, 'authorization');
}

export const url: Recorder<string | URL, PathParameters | undefined> = (
  draft,
  problems,
  given,
  parameters,
) => {
  draft.url = urlText('URL', given, problems);
  // A URL object is final: braces in its query are no placeholders.
  draft.template = typeof given === 'string' ? draft.url : undefined;
  draft.parameters = captureParameters(parameters);
  allowUserInfo(draft, draft.url);
};

function methodAndUrl(name: string): typeof url {
  return (draft, problems, given, parameters) => {
    draft.method = name;
    draft.allowsBody = false;
    url(draft, problems, given, parameters);
  };
}

export const get = methodAndUrl('GET');
export const head = methodAndUrl('HEAD');
export const post = methodAndUrl('POST');
export const put = methodAndUrl('PUT');
export const patch = methodAndUrl('PATCH');
export const remove = methodAndUrl('DELETE');
export const options = methodAndUrl('OPTIONS');

export const method: Recorder<string, MethodOptions | undefined> = (draft, problems, name, given) => {
  draft.method = checkMethod(name, problems);
  // Anything else in this place has always been passed over.
  warnOfUnknownOptions('method()', given, ['allowBody']);
  const { allowBody = false } = isRecord(given) ? given : {};
  draft.allowsBody = check('method() option "allowBody"', allowBody, BOOLEAN, problems) && allowBody === true;
};

export const baseUrl: Recorder<string | URL> = (draft, problems, given) => {
  const text = urlText('base URL', given, problems);
  draft.baseUrl = text === undefined ? undefined : new BaseUrl(text);
  allowUserInfo(draft, text);
};

export const query: Recorder<unknown, QueryOptions | undefined> = (draft, problems, values, given) => {
  const style = arraysOption(draft, 'query()', given, problems);
  if (values === undefined) return;
  const entries = encodeEntries('query', values, style, problems);
  draft.query = append(draft.query, entries, withoutReplacedPairs);
};
