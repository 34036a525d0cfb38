import { mediaTypeOf } from '../../request/media-type.js';
import type { Replacer } from '../../request/secrets/in-text.js';
import { maskedHeaders } from '../../request/secrets/masked-message.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { HttpStatusError, oneLine } from '../../results/errors.js';
import type { ProblemDetails } from '../../results/responses.js';
import { load } from '../../runtime/load.js';
import { isRecord } from '../../util/values.js';
import { decodeText } from '../decoding/charset.js';
import { statedDelay } from '../head/rate-limit.js';
import { lowerCasePairs } from '../head/raw-headers.js';
import type { InMemoryResponse } from '../response.js';
import { MAX_SEARCHED, Phrases, phrasesIn } from './reason.js';
import { phraseInText } from './text-reason.js';

/** One character is left for the ellipsis. */
const MAX_REASON = 299;
const LIKE_A_TOKEN = /^\S*\d\S*$/;
const STARTS_AS_JSON = /^\s*[{["]/;

/** True also for JSON that is cut or broken, unless it could be a sentence such as `"name" is required`. */
const isJson = (text: string) =>
  STARTS_AS_JSON.test(text) && !/^\s*(?:"[^"\n]*"|\[[\w .:-]+\]):? \w/.test(text);

const MEMBER_TYPES = {
  type: 'string',
  title: 'string',
  status: 'number',
  detail: 'string',
  instance: 'string',
};

function isProblem(response: InMemoryResponse): boolean {
  return mediaTypeOf(response.header('content-type')).essence === 'application/problem+json';
}

export function problemOf(response: InMemoryResponse): ProblemDetails | undefined {
  if (!isProblem(response)) return undefined;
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

function statusTextOf({ status, statusText }: InMemoryResponse): string {
  return statusText || load.http().STATUS_CODES[status] || '';
}

function startAsText(response: InMemoryResponse, start: Buffer): string {
  try {
    return decodeText(start, response.header('content-type'), false);
  } catch {
    return start.toString();
  }
}

function phrasesOf(response: InMemoryResponse): string[] {
  const start = response.start(MAX_SEARCHED + 1);
  if (start.length === 0) return [];
  const isCut = response.truncated || start.length > MAX_SEARCHED;
  const text = startAsText(response, start);
  const { found, aboutFields } = STARTS_AS_JSON.test(text) ? phrasesIn(text, isCut) : new Phrases();
  const type = mediaTypeOf(response.header('content-type')).essence;
  const phrase = found.length > 0 || isJson(text) ? undefined : phraseInText(text, type, isCut);
  // The title of an error page often only repeats the status.
  if (phrase)
    found.push(phrase === `${response.status} ${statusTextOf(response)}` ? statusTextOf(response) : phrase);
  // A reason that only repeats the status cannot hold a secret.
  if (found.every((phrase) => phrase === statusTextOf(response))) return found;
  const { request, rawHeaders } = response.head();
  const noting = request.secrets.noting();
  // In `"password": ["is too short"]`, the value is no password.
  const secret: Replacer['secret'] = (value, ...rest) =>
    aboutFields.includes(value) && !LIKE_A_TOKEN.test(value) ? value : noting.secret(value, ...rest);
  request.secrets.noteText(text, { ...noting, secret });
  if (found.some((phrase) => /\S{8}/.test(phrase))) maskedHeaders(lowerCasePairs(rawHeaders), noting);
  // Markup is indented freely. A secret may hold white space too, so it is masked first.
  return phrase ? found.map((each) => request.secrets.mask(each).replace(/\s+/g, ' ')) : found;
}

/**
 * The error for a response's status. Its message has the status, a problem's title and detail, the call's history,
 * and then the rest of the reason. If `words` are given, they follow the status and nothing else is quoted.
 */
export function statusError(response: InMemoryResponse, words?: string[]): HttpStatusError {
  const { request, log, quotesReason } = response.head();
  const { secrets } = request;
  const subject = subjectOf(request);
  const statusText = statusTextOf(response);
  const phrases = quotesReason ? (words ?? phrasesOf(response)) : [];
  const problem = problemOf(response);
  const first = words ?? [problem?.title, problem?.detail];
  const told = [`${response.status} ${statusText}`.trim(), ...(quotesReason ? first.filter(Boolean) : [])];

  // The standard words for a status hold no secret, and most errors say no more.
  const standard = load.http().STATUS_CODES[response.status];
  const quote = (text: string, length: number) =>
    text === standard || text === `${response.status} ${standard}`
      ? text
      : oneLine(secrets.quote(text, length));
  const quoted = (parts: string[]) => quote(joined(parts), MAX_REASON);
  const news = phrases.filter((phrase) => phrase.toLowerCase() !== statusText.toLowerCase());
  const reason = phrases.length > 0 ? quoted(news.length > 0 ? news : phrases) : undefined;
  const rest = news.filter((phrase) => !told.includes(phrase));
  const ending = rest.length === 0 ? '' : `: ${rest.length === news.length ? reason : quoted(rest)}`;
  const what = `answered ${quote(told.join(': '), 300)}${log.history}${ending}${log.whyNotRetried}`;
  const error = new HttpStatusError(subject, what, response, problem);
  const retryAfter = statedDelay(response.head()) ?? (response.header('retry-after') === '0' ? 0 : undefined);
  return Object.assign(
    error,
    reason && { reason },
    retryAfter !== undefined && { retryAfter: Math.ceil(retryAfter) },
  );
}

/** A code is followed by a colon, as in OAuth's `invalid_scope: Unknown scope`, and a clause by a semicolon. */
function joined(phrases: readonly string[]): string {
  return phrases.reduce((text, phrase) => {
    const mark = /[.:!?]$/.test(text) ? '' : /^[a-z_]+$/.test(text) ? ':' : ';';
    return `${text}${mark} ${phrase}`;
  });
}
