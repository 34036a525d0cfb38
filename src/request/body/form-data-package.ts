import type { PassThrough, Stream } from 'node:stream';
import { load } from '../../runtime/load.js';
import { hasMethod } from '../../util/values.js';
import { type Body, BytesBody, bodyOfData, type FormDataPackage, type Part } from './body.js';
import { ignoreErrors } from './stream-source.js';

export function isFormDataPackage(value: unknown): value is FormDataPackage {
  return hasMethod(value, 'getBoundary') && hasMethod(value, 'pipe');
}

// One for each form, so that a second use is seen and refused.
const streams = new WeakMap<object, PassThrough>();

/** It is a stream of the oldest kind, which can only be piped. */
function streamOf(form: Stream): PassThrough {
  const known = streams.get(form);
  if (known) return known;
  const stream = new (load.stream().PassThrough)();
  ignoreErrors(stream);
  form.on('error', (error) => stream.destroy(error));
  streams.set(form, stream);
  return stream.once('resume', () => form.pipe(stream));
}

/** The package keeps no list of its fields, and secrets are found by their names. */
function partsOf(bytes: Buffer, boundary: string): Part[] {
  const delimiter = `\r\n--${boundary}`;
  const parts: Part[] = [];
  for (let start = delimiter.length, end = 0; ; start = end + delimiter.length + 2) {
    const headEnd = bytes.indexOf('\r\n\r\n', start);
    end = headEnd < 0 ? -1 : bytes.indexOf(delimiter, headEnd + 4);
    if (end < 0) return parts;
    const head = bytes.toString('utf8', start, headEnd);
    const content = new BytesBody(bytes.subarray(headEnd + 4, end), /^content-type: (.*)$/im.exec(head)?.[1]);
    parts.push({ name: /\bname="([^"]*)"/.exec(head)?.[1] ?? '', head, content });
  }
}

/** Captures a form that is all in memory, which can then be sent again. One with a stream in it goes out once. */
export function captureFormDataPackage(form: FormDataPackage): () => Body {
  const type = `multipart/form-data; boundary=${form.getBoundary()}`;
  try {
    // Once it has been piped it is empty, and would give a form without fields.
    if (!streams.has(form)) {
      const bytes = Buffer.from(form.getBuffer());
      const body = new BytesBody(bytes, type, partsOf(bytes, form.getBoundary()));
      return () => body;
    }
  } catch {
    // It holds a stream.
  }
  return () => ({ ...(bodyOfData(streamOf(form as unknown as Stream)) as Body), type });
}
