import { DEFAULT_REDIRECTS } from '../../call/settings.js';
import type { FetchCall } from '../../interop/fetch-arguments.js';
import { isFormData } from '../../request/body/blob.js';
import { bodyOfData, FORM_TYPE } from '../../request/body/body.js';
import { isFormDataPackage } from '../../request/body/form-data-package.js';
import { withCrlf } from '../../request/body/multipart.js';
import { forbidsBody } from '../../request/framing.js';
import { routingOptionIn } from '../../transport/connection-options.js';
import type { UndiciDispatcher } from '../../transport/dispatcher.js';
import { kindOf } from '../../util/values.js';
import type { Recorder } from '../draft.js';
import { data, multipart, setText } from './body.js';
import { dispatcher } from './connection.js';
import { acceptStatus, redirects, signal } from './control.js';
import { headers } from './headers.js';
import { method } from './target.js';

/** Those of the built-in fetch. The one on a gap in the body is the same as a stream has here. */
const LIMITS_OF_FETCH = { total: Infinity, connect: 10_000, headers: 300_000 };

/** As the URL standard reads it: line breaks and tabs are dropped, and other control characters escaped. */
function cleanUrl(url: string): string {
  if (!/[\0- \x7f]/.test(url)) return url;
  return url
    .replace(/^[\0- ]+|(?<![\0- ])[\0- ]+$/g, '')
    .replace(/[\t\n\r]/g, '')
    .replace(/[\0-\x1f\x7f]/g, encodeURIComponent);
}

/** As fetch writes a part: text with CRLF, and a file without a name as a part that has only a type. */
function fetchPart(value: string | File): unknown {
  if (typeof value === 'string') return withCrlf(value);
  return value.name === '' ? { value, filename: undefined } : value;
}

const fetchBody: Recorder<unknown> = (draft, problems, body) => {
  if (isFormData(body))
    return multipart(
      draft,
      problems,
      [...(body as FormData)].map(([name, value]) => [name, fetchPart(value as File)]),
    );
  if (isFormDataPackage(body) || (typeof body !== 'string' && bodyOfData(body)))
    return data(draft, problems, body);
  const type = kindOf(body) === 'URLSearchParams' ? FORM_TYPE : 'text/plain';
  setText(draft, problems, String(body), `${type};charset=UTF-8`);
};

const fetchDispatcher: Recorder<UndiciDispatcher> = (draft, problems, given) => {
  const lost = routingOptionIn(draft.pool?.options ?? draft.connection);
  if (lost)
    problems.push(`the call's dispatcher would drop the builder's "${lost}" option; remove one of them`);
  else if (/Proxy/.test(draft.dispatcher?.constructor.name ?? '') && draft.dispatcher !== given)
    problems.push("the call's dispatcher would drop the builder's proxy agent; remove one of them");
  draft.pool = undefined;
  draft.connection = undefined;
  dispatcher(draft, problems, given);
};

/** Lays one call of `toFetch()`'s function over the builder's settings. */
export const fetchCall: Recorder<FetchCall> = (draft, problems, call) => {
  draft.isFetchCall = true;
  draft.passesUnknownCodings = true;
  draft.keepsEmptyQuery = true;
  draft.errorMappers = [];
  draft.url = cleanUrl(call.url);
  // To fetch, braces are text.
  draft.template = undefined;
  draft.parameters = undefined;
  method(draft, problems, call.method, {
    allowBody: draft.allowsBody && forbidsBody(call.method.toUpperCase()),
  });
  headers(draft, problems, call.headers);
  signal(draft, problems, call.signal);
  // A caller with a signal has its own deadline. Cut short of that, an SDK would send the request again.
  if (call.hasOwnSignal && draft.timeouts.total === undefined)
    draft.timeouts = { ...LIMITS_OF_FETCH, ...draft.timeouts };
  acceptStatus(draft, problems, ['any']);
  if (call.body !== undefined) fetchBody(draft, problems, call.body);
  if (call.dispatcher) fetchDispatcher(draft, problems, call.dispatcher);
  if (call.redirect === 'follow')
    draft.redirects = typeof draft.redirects === 'number' ? draft.redirects : DEFAULT_REDIRECTS;
  else if (call.redirect !== undefined) redirects(draft, problems, call.redirect);
  if (draft.redirects === 'error') draft.redirects = 'error by status';
};
