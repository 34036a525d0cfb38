import { describe, hasMethod, kindOf } from '../values.js';
import { isFormData } from './blob.js';
import { type BodyRecipe, BytesBody, bodyOfData, factoryBody, NO_STREAMS, TEXT_TYPE } from './body.js';
import { fileBody } from './file-body.js';
import { jsonText } from './json-body.js';
import { captureParts, multipartBody } from './multipart.js';
import { encodeEntries, joinEntries, type QueryOptions, whyNotScalar } from './query.js';
import type { StreamSource } from './source.js';

/** What a body step captures. Plain data is copied now; bytes and streams are held by reference. */
export interface RecordedBody {
  readonly make: BodyRecipe;
  /** The streams in it that can be read only once. */
  readonly streams: readonly StreamSource[];
  /** True if the body's own `content-type` has a boundary, which no header may replace. */
  readonly hasBoundary?: boolean;
}

export const FORM_TYPE = 'application/x-www-form-urlencoded';

export function recordString(text: string, type: string): RecordedBody {
  return { make: () => new BytesBody(Buffer.from(text), type), streams: NO_STREAMS };
}

export function recordJson(value: unknown, problems: string[]): RecordedBody {
  return recordString(jsonText(value, problems) ?? '', 'application/json');
}

export function recordText(text: unknown, problems: string[]): RecordedBody {
  if (typeof text !== 'string') problems.push(`text() takes a string, not ${describe(text)}`);
  else if (!text.isWellFormed()) problems.push(`the text of the body ${whyNotScalar(text)}`);
  return recordString(typeof text === 'string' ? text : '', TEXT_TYPE);
}

export function recordForm(
  values: unknown,
  arrays: QueryOptions['arrays'],
  problems: string[],
): RecordedBody {
  return recordString(
    joinEntries(encodeEntries('form', values, arrays, problems)).replaceAll('%20', '+'),
    FORM_TYPE,
  );
}

export function recordMultipart(values: unknown, problems: string[]): RecordedBody {
  const parts = captureParts(values, problems);
  const streams = parts.flatMap(({ content }) => content.oneShots);
  return { make: () => multipartBody(parts), streams, hasBoundary: true };
}

export function recordFile(path: string | URL, problems: string[]): RecordedBody | undefined {
  if (typeof path === 'string' || kindOf(path) === 'URL') {
    const captured = typeof path === 'string' ? path : new URL(path);
    return { make: (found) => fileBody(captured, found), streams: NO_STREAMS };
  }
  problems.push(`file() takes a path or a file: URL, not ${describe(path)}`);
  return undefined;
}

export function recordData(input: unknown, problems: string[]): RecordedBody | undefined {
  if (typeof input === 'string') return recordText(input, problems);
  if (isFormData(input)) return recordMultipart(input, problems);
  if (kindOf(input) === 'URLSearchParams') return recordForm(input, undefined, problems);
  const body = typeof input === 'function' ? factoryBody(input as () => unknown) : bodyOfData(input);
  if (body) return { make: () => body, streams: body.oneShots };
  const fix = hasMethod(input, 'pipe') ? 'pipe it into a PassThrough' : 'for plain data use json() or form()';
  problems.push(`body() takes text, bytes, a Blob, a stream or a function, not ${describe(input)}; ${fix}`);
  return undefined;
}
