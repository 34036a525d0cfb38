import { load } from '../../runtime/load.js';
import { messageOf } from '../../util/values.js';
import { type Body, streamedBody } from './body.js';
import { readSource } from './stream-source.js';

export function pathText(path: string | URL): string {
  return load.path().resolve(typeof path === 'string' ? path : load.url().fileURLToPath(path));
}

/** Options of `file()`, which choose a part of the file. */
export interface FileOptions {
  /** The first byte to send. Default: 0. */
  readonly start?: number | undefined;
  /** The byte after the last one to send. It may lie past the end of the file. Default: the file's size. */
  readonly end?: number | undefined;
}

async function* noChunks(): AsyncGenerator<Buffer> {}

/** A file as a body. It is only measured here, and opened for each attempt. */
export function fileBody(
  file: string | URL,
  { start = 0, end }: FileOptions,
  problems: string[],
): Body | undefined {
  const fs = load.fs();
  try {
    const path = pathText(file);
    const stats = fs.statSync(path);
    if (!stats.isFile()) {
      problems.push(`"${path}" is not a regular file; pass a file, or give body() a stream`);
      return undefined;
    }
    fs.accessSync(path, fs.constants.R_OK);
    const stop = Math.min(end ?? Infinity, stats.size);
    if (start > stop) {
      problems.push(
        `file() option "start" is ${start}, past ${stop === end ? '"end"' : "the file's size"} of ${stop}`,
      );
      return undefined;
    }
    const isWhole = start === 0 && end === undefined;
    // A whole file is read to its end, so that a file which has grown is noticed.
    const read = () =>
      isWhole
        ? fs.createReadStream(path)
        : start === stop
          ? noChunks()
          : fs.createReadStream(path, { start, end: stop - 1 });
    return streamedBody({
      ...(isWhole && { path }),
      length: stop - start,
      type: 'application/octet-stream',
      open: (addCleanup) => readSource(read(), addCleanup),
    });
  } catch (error) {
    problems.push(`the file for the body cannot be read (${messageOf(error)}); check its path`);
    return undefined;
  }
}
