// Plain data is copied at the step; bytes and streams are held by reference.

import { isFormData } from '../../request/body/blob.js';
import { BytesBody, bodyOfData, FORM_TYPE, factoryBody, TEXT_TYPE } from '../../request/body/body.js';
import { CODINGS, type Coding } from '../../request/body/compression.js';
import type { FileOptions } from '../../request/body/file.js';
import { fileBody } from '../../request/body/file.js';
import { captureFormDataPackage, isFormDataPackage } from '../../request/body/form-data-package.js';
import { jsonText } from '../../request/body/json.js';
import { captureParts, multipartBody } from '../../request/body/multipart.js';
import type { StreamSource } from '../../request/body/stream-source.js';
import { encodeEntries, joinEntries, type QueryOptions } from '../../request/query.js';
import { whyNotScalar } from '../../request/text-value.js';
import { COUNT, COUNT_OR_INFINITY, describe, FUNCTION, hasMethod, kindOf } from '../../util/values.js';
import { lenientOptions } from '../../util/warnings.js';
import { type OpenDraft, type RecordedBody, type Recorder, setting } from '../draft.js';
import { allowHeader, editHeader } from './headers.js';
import { arraysOption } from './target.js';

function setBody(
  draft: OpenDraft,
  problems: string[],
  body: RecordedBody | undefined,
  streams?: readonly StreamSource[],
): void {
  if (draft.body)
    problems.push(
      'the request has two bodies; keep one of json(), text(), form(), multipart(), body() and file()',
    );
  draft.body ??= body;
  if (streams?.length) draft.streams = [...draft.streams, ...streams];
}

export function setText(draft: OpenDraft, problems: string[], text: string, type: string): void {
  setBody(draft, problems, { make: () => new BytesBody(Buffer.from(text), type) });
}

export const json: Recorder<unknown> = (draft, problems, value) =>
  setText(draft, problems, jsonText(value, draft.serializeJson, problems) ?? '', 'application/json');

export const jsonSerializer = setting('serializeJson', 'the JSON serializer', FUNCTION);

export const text: Recorder<unknown> = (draft, problems, value) => {
  if (typeof value !== 'string') problems.push(`text() takes a string, not ${describe(value)}`);
  else if (!value.isWellFormed()) problems.push(`the text of the body ${whyNotScalar(value)}`);
  setText(draft, problems, typeof value === 'string' ? value : '', TEXT_TYPE);
};

export const form: Recorder<unknown, QueryOptions | undefined> = (draft, problems, values, options) => {
  const entries = encodeEntries('form', values, arraysOption(draft, 'form()', options, problems), problems);
  setText(draft, problems, joinEntries(entries).replaceAll('%20', '+'), FORM_TYPE);
};

export const multipart: Recorder<unknown> = (draft, problems, values) => {
  if (isFormDataPackage(values))
    return setBody(draft, problems, { make: captureFormDataPackage(values), hasBoundary: true });
  const parts = captureParts(values, problems);
  const streams = parts.flatMap(({ content }) => content.oneShots);
  setBody(draft, problems, { make: () => multipartBody(parts), hasBoundary: true }, streams);
};

export const data: Recorder<unknown> = (draft, problems, input) => {
  if (typeof input === 'string') return text(draft, problems, input);
  if (isFormData(input) || isFormDataPackage(input)) return multipart(draft, problems, input);
  if (kindOf(input) === 'URLSearchParams') return form(draft, problems, input, undefined);
  const body = typeof input === 'function' ? factoryBody(input as () => unknown) : bodyOfData(input);
  if (!body) {
    const fix = hasMethod(input, 'pipe')
      ? 'pipe it into a PassThrough'
      : 'for plain data use json() or form()';
    problems.push(`body() takes text, bytes, a Blob, a stream or a function, not ${describe(input)}; ${fix}`);
  }
  setBody(draft, problems, body && { make: () => body }, body?.oneShots);
};

export const file: Recorder<string | URL, FileOptions | undefined> = (draft, problems, given, options) => {
  const part = lenientOptions('file()', options, { start: COUNT, end: COUNT_OR_INFINITY }, problems);
  const path = typeof given === 'string' ? given : kindOf(given) === 'URL' ? new URL(given) : undefined;
  if (path === undefined) problems.push(`file() takes a path or a file: URL, not ${describe(given)}`);
  setBody(draft, problems, path === undefined ? undefined : { make: (found) => fileBody(path, part, found) });
};

export const compress: Recorder<Coding | undefined> = (draft, problems, coding) => {
  allowHeader(draft, 'content-encoding');
  if (coding === undefined || CODINGS.includes(coding)) draft.coding = coding;
  else
    problems.push(`compress() cannot use "${String(coding)}" on this Node; use one of ${CODINGS.join(', ')}`);
};

export const transferEncoding: Recorder<string | readonly string[] | undefined> = (draft, _, codings) =>
  editHeader(
    draft,
    'transfer-encoding',
    Array.isArray(codings) && codings.length === 0 ? '' : codings,
    false,
  );
