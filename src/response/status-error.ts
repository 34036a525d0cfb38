import { HttpStatusError } from '../errors.js';
import { load } from '../load.js';
import { mediaTypeOf } from '../request/media-type.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { ProblemDetails } from '../response-types.js';
import { isRecord } from '../values.js';
import type { InMemoryResponse } from './response.js';

const MEMBER_TYPES = {
  type: 'string',
  title: 'string',
  status: 'number',
  detail: 'string',
  instance: 'string',
};

export function problemOf(response: InMemoryResponse): ProblemDetails | undefined {
  if (mediaTypeOf(response.header('content-type')).essence !== 'application/problem+json') return undefined;
  let body: unknown;
  try {
    body = response.readJson(response.content(), undefined);
  } catch {
    // The status is the news. Reading the body from the error gives this fault again.
    return undefined;
  }
  if (!isRecord(body)) return undefined;
  // RFC 9457 section 3.1: a member of the wrong type is ignored.
  for (const [name, type] of Object.entries(MEMBER_TYPES)) if (typeof body[name] !== type) delete body[name];
  return { type: 'about:blank', ...body };
}

export function statusLineOf({ status, statusText }: InMemoryResponse): string {
  return `${status} ${statusText || load.http().STATUS_CODES[status] || ''}`.trim();
}

export function statusError(response: InMemoryResponse): HttpStatusError {
  const { request } = response.head();
  const problem = problemOf(response);
  const told = [statusLineOf(response), problem?.title, problem?.detail].filter(Boolean).join(': ');
  return new HttpStatusError(
    subjectOf(request),
    `answered ${request.secrets.quote(told, 300)}`,
    response,
    problem,
  );
}
