// Known by their shape, as the classes of jsdom and happy-dom are not Node's and do not all name themselves.
import { hasMethod, isObject } from '../../util/values.js';
import { type AddCleanup, readSource } from './stream-source.js';

interface FileReader {
  readonly result: ArrayBuffer;
  readonly error: unknown;
  onload(): void;
  onerror(): void;
  readAsArrayBuffer(blob: Blob): void;
}

export function isBlob(value: unknown): value is Blob {
  return (
    isObject(value) &&
    typeof value.size === 'number' &&
    typeof value.type === 'string' &&
    hasMethod(value, 'slice')
  );
}

export function isFormData(value: unknown): boolean {
  // A URLSearchParams has the first three as well.
  return (
    ['append', 'getAll', Symbol.iterator].every((name) => hasMethod(value, name)) && !hasMethod(value, 'sort')
  );
}

/** jsdom's blobs have no `stream()`, and older ones can be read only by a `FileReader`. */
async function* readWhole(blob: Blob): AsyncGenerator<Buffer> {
  if (hasMethod(blob, 'arrayBuffer')) {
    yield Buffer.from(await blob.arrayBuffer());
    return;
  }
  const reader = new (globalThis as unknown as { FileReader: new () => FileReader }).FileReader();
  await new Promise<void>((resolve, reject) => {
    reader.onload = resolve;
    reader.onerror = () => reject(reader.error);
    reader.readAsArrayBuffer(blob);
  });
  yield Buffer.from(reader.result);
}

export function readBlob(blob: Blob, addCleanup: AddCleanup): AsyncIterable<Buffer> {
  return hasMethod(blob, 'stream') ? readSource(blob.stream(), addCleanup) : readWhole(blob);
}
