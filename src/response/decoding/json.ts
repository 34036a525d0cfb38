import { type Secrets, subjectOf } from '../../request/secrets/secrets.js';
import { DecodeError, InvalidRequestError, ValidationError } from '../../results/errors.js';
import type { Schema, SchemaIssue } from '../../results/responses.js';
import { describe, isObject, messageOf } from '../../util/values.js';
import type { ResponseHead } from '../head/head.js';
import { rawHeader } from '../head/raw-headers.js';

const MAX_LISTED_ISSUES = 5;
const MAX_SEARCHED = 64 * 1024;

/** A `DecodeError` that says what came instead. */
export function undecodable(
  head: ResponseHead,
  input: string,
  format: string,
  why: string,
  start: string,
  options?: ErrorOptions,
): DecodeError {
  const type = head.request.secrets.quote(rawHeader(head.rawHeaders, 'content-type') ?? 'missing', 100);
  const starts =
    start === '' ? '' : `, and it starts ${JSON.stringify(head.request.secrets.quote(start, 80))}`;
  const explanation = `${why}; the content type is ${type}${starts}`;
  head.request.secrets.maskCause(options?.cause);
  return head.log.stamp(new DecodeError(subjectOf(head.request), input, format, explanation, options), head);
}

export function parseJson(text: string, input: string, head: ResponseHead): unknown {
  const { parseJson: parse } = head;
  try {
    return parse(text);
  } catch (error) {
    head.request.secrets.noteText(text.slice(0, MAX_SEARCHED));
    // V8 quotes the text around the fault, which can be a piece of a secret that the server echoed.
    const why = head.request.secrets.quote(
      messageOf(error).replace(/, (?:\.\.\.)?".*is not valid JSON$/s, ''),
      120,
    );
    throw undecodable(head, input, 'JSON', why, text, {
      cause: parse === JSON.parse ? new SyntaxError(why) : error,
    });
  }
}

/** Some validators quote the value that they refuse, which is secret if its name is. */
function describeIssue({ path, message }: SchemaIssue, input: unknown, secrets: Secrets): string {
  const keys = (path ?? []).map((segment) => String(typeof segment === 'object' ? segment.key : segment));
  const value = keys.reduce((parent, key) => (isObject(parent) ? parent[key] : undefined), input);
  if (typeof value === 'string') for (const key of keys) secrets.noteText(JSON.stringify({ [key]: value }));
  return secrets.quote(`${keys.join('.') || '(root)'}: ${message}`, 200);
}

export async function validate<Output>(
  schema: Schema<Output>,
  value: unknown,
  input: string,
  head: ResponseHead,
): Promise<Output> {
  if (typeof schema?.['~standard']?.validate !== 'function') {
    const problem = `the schema must follow Standard Schema, as zod's and valibot's do; it is ${describe(schema)}`;
    throw new InvalidRequestError(subjectOf(head.request), [problem]);
  }
  const result = await schema['~standard'].validate(value);
  if (!result.issues) return result.value;

  const { issues } = result;
  const listed = issues
    .slice(0, MAX_LISTED_ISSUES)
    .map((issue) => describeIssue(issue, value, head.request.secrets));
  if (issues.length > listed.length) listed.push(`and ${issues.length - listed.length} more`);
  const what = `${input} does not fit the schema: ${listed.join('; ')}`;
  throw head.log.stamp(new ValidationError(subjectOf(head.request), what, issues), head);
}
