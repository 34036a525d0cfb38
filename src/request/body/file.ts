import { load } from '../../runtime/load.js';
import { messageOf } from '../../util/values.js';
import { type Body, streamedBody } from './body.js';
import { readSource } from './stream-source.js';

export function pathText(path: string | URL): string {
  return load.path().resolve(typeof path === 'string' ? path : load.url().fileURLToPath(path));
}

/** A file as a body. It is only measured here, and opened for each attempt. */
export function fileBody(file: string | URL, problems: string[]): Body | undefined {
  const fs = load.fs();
  try {
    const path = pathText(file);
    const stats = fs.statSync(path);
    if (!stats.isFile()) {
      problems.push(`"${path}" is not a regular file; pass a file, or give body() a stream`);
      return undefined;
    }
    fs.accessSync(path, fs.constants.R_OK);
    return streamedBody({
      path,
      length: stats.size,
      type: 'application/octet-stream',
      open: (addCleanup) => readSource(fs.createReadStream(path), addCleanup),
    });
  } catch (error) {
    problems.push(`the file for the body cannot be read (${messageOf(error)}); check its path`);
    return undefined;
  }
}
