import type { PassThrough, Stream } from 'node:stream';
import { load } from '../../load.js';
import { hasMethod } from '../../values.js';
import { type Body, BytesBody, bodyOfData, type FormDataPackage } from './body.js';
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

/** Captures a form that is all in memory, which can then be sent again. One with a stream in it goes out once. */
export function captureFormDataPackage(form: FormDataPackage): () => Body {
  const type = `multipart/form-data; boundary=${form.getBoundary()}`;
  try {
    // Once it has been piped it is empty, and would give a form without fields.
    if (!streams.has(form)) {
      const body = new BytesBody(Buffer.from(form.getBuffer()), type);
      return () => body;
    }
  } catch {
    // It holds a stream.
  }
  return () => ({ ...(bodyOfData(streamOf(form as unknown as Stream)) as Body), type });
}
