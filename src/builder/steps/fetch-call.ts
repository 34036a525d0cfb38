import { DEFAULT_REDIRECTS } from '../../call/settings.js';
import type { FetchCall } from '../../interop/fetch-arguments.js';
import { isFormData } from '../../request/body/blob.js';
import { bodyOfData, FORM_TYPE } from '../../request/body/body.js';
import { kindOf } from '../../values.js';
import type { Recorder } from '../draft.js';
import { data, setText } from './body.js';
import { dispatcher } from './connection.js';
import { acceptStatus, redirects, signal } from './control.js';
import { headers } from './headers.js';
import { method } from './target.js';

const fetchBody: Recorder<unknown> = (draft, problems, body) => {
  if (isFormData(body) || (typeof body !== 'string' && bodyOfData(body))) return data(draft, problems, body);
  const type = kindOf(body) === 'URLSearchParams' ? FORM_TYPE : 'text/plain';
  setText(draft, problems, String(body), `${type};charset=UTF-8`);
};

/** Lays one call of `toFetch()`'s function over the builder's settings. */
export const fetchCall: Recorder<FetchCall> = (draft, problems, call) => {
  // To fetch, braces are text.
  draft.url = call.url.trim();
  draft.template = undefined;
  method(draft, problems, call.method);
  headers(draft, problems, call.headers);
  signal(draft, problems, call.signal);
  acceptStatus(draft, problems, ['any']);
  if (call.body !== undefined) fetchBody(draft, problems, call.body);
  if (call.dispatcher) dispatcher(draft, problems, call.dispatcher);
  if (call.redirect === 'follow')
    draft.redirects = typeof draft.redirects === 'number' ? draft.redirects : DEFAULT_REDIRECTS;
  else if (call.redirect !== undefined) redirects(draft, problems, call.redirect);
};
