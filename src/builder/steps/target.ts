import { checkMethod } from '../../request/framing.js';
import type { PathParameters } from '../../request/path-parameters.js';
import { encodeEntries, type QueryOptions } from '../../request/query.js';
import { BaseUrl } from '../../request/url.js';
import { checkOptions, describe, kindOf, type Rule } from '../../values.js';
import type { Recorder } from '../draft.js';

const ARRAYS: Rule = [
  (value) => value === 'repeat' || value === 'comma' || value === 'brackets',
  `'repeat', 'comma' or 'brackets'`,
];

export function arraysOption(
  step: string,
  options: QueryOptions | undefined,
  problems: string[],
): QueryOptions['arrays'] {
  return options === undefined ? undefined : checkOptions(step, options, { arrays: ARRAYS }, problems).arrays;
}

function urlText(label: string, url: unknown, problems: string[]): string | undefined {
  if (typeof url === 'string') return url.trim();
  if (kindOf(url) === 'URL') return String(url);
  problems.push(`the ${label} must be a string or a URL, not ${describe(url)}`);
  return undefined;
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
  draft.parameters = parameters && { ...parameters };
  for (const name in draft.parameters) {
    const value = draft.parameters[name];
    if (kindOf(value) === 'Date') draft.parameters = { ...draft.parameters, [name]: new Date(value as Date) };
  }
};

function methodAndUrl(name: string): typeof url {
  return (draft, problems, given, parameters) => {
    draft.method = name;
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

export const method: Recorder<string> = (draft, problems, name) => {
  draft.method = checkMethod(name, problems);
};

export const baseUrl: Recorder<string | URL> = (draft, problems, given) => {
  const text = urlText('base URL', given, problems);
  draft.baseUrl = text === undefined ? undefined : new BaseUrl(text);
};

export const query: Recorder<unknown, QueryOptions | undefined> = (draft, problems, values, given) => {
  const entries = encodeEntries('query', values, arraysOption('query()', given, problems), problems);
  draft.query = { previous: draft.query, item: entries };
};
