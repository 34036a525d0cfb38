import { mkdirSync, readFileSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { PartialFile } from '../../streaming/download/partial-file.js';
import { codeOf } from '../../transport/failures.js';
import { messageOf } from '../../util/values.js';
import { type Har, readHar, writeHar } from './har.js';
import { MAX_FILE_SIZE, recordingError } from './recorded.js';

const TOO_LARGE = `it is larger than the limit of ${MAX_FILE_SIZE / 2 ** 20} MiB; split it into several`;

export function loadHar(path: string): Har {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if (stats.size > MAX_FILE_SIZE) throw new Error(TOO_LARGE);
    return readHar(readFileSync(path, 'utf8'));
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      throw recordingError(
        path,
        "does not exist; run the test once with mode: 'record', and commit the file",
      );
    throw recordingError(path, `cannot be read: ${messageOf(error)}`);
  }
}

/** The old file stays until the new one is whole. */
export async function saveHar(path: string, har: Har): Promise<void> {
  let file: PartialFile | undefined;
  try {
    const bytes = Buffer.from(writeHar(har));
    if (bytes.length > MAX_FILE_SIZE) throw new Error(TOO_LARGE);
    mkdirSync(dirname(path), { recursive: true });
    file = await PartialFile.beside(path, undefined);
    await file.append(bytes);
    await file.flush();
    await file.replaceTarget();
  } catch (error) {
    await file?.remove();
    throw recordingError(path, `cannot be written: ${messageOf(error)}`, error);
  }
}
