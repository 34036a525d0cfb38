import type { Next } from '../../call/attempt.js';
import { ProgressReporter } from '../../call/progress.js';
import type { Build } from '../../call/run.js';
import { run } from '../../call/run.js';
import type { Settings } from '../../call/settings.js';
import { pathText } from '../../request/body/file.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { InvalidRequestError } from '../../results/errors.js';
import type { BodyReaders, HttpResponse } from '../../results/responses.js';
import { check, checkOptions, isRecord, kindOf, messageOf, type Rule } from '../../util/values.js';
import { withProblems } from '../terminal.js';
import { type Checksum, parseChecksum, verifyChecksum } from './checksum.js';
import { PartialFile } from './partial-file.js';
import { Transfer } from './transfer.js';

/** Options of `download()`. */
export interface DownloadOptions {
  /** A checksum to verify before the file is put in place. A mismatch fails with `VALIDATION`. Default: none. */
  readonly checksum?: Checksum | undefined;
}

/** A finished download. */
export interface Download {
  /** The absolute path of the file. */
  readonly path: string;
  /**
   * How many bytes were written. It is `undefined` for an accepted status that is not 2xx, such as 304, which leaves
   * the file as it was.
   */
  readonly size: number | undefined;
  /** The last response, which is a 206 if the transfer was resumed. */
  readonly response: Omit<HttpResponse, keyof BodyReaders>;
}

const PATH: Rule = [
  (value) => (typeof value === 'string' && value !== '') || kindOf(value) === 'URL',
  'a path',
];

export async function download(
  settings: Settings,
  build: Build,
  target: string | URL,
  options: DownloadOptions,
): Promise<Download> {
  const problems: string[] = [];
  check('the target of download()', target, PATH, problems);
  const { checksum } = checkOptions(
    'download()',
    options,
    { checksum: [isRecord, '{ algorithm, value }'] },
    problems,
  );
  const expected = checksum && parseChecksum(checksum, problems);
  const saved = { path: '', size: 0 };

  const save: Next = async (request, attempt) => {
    const { call } = attempt;
    const onDisk = <Value>(work: Promise<Value>) =>
      work.catch((cause) => {
        const problem = `cannot write to "${target}" (${messageOf(cause)}); check the path and the free space`;
        throw new InvalidRequestError(subjectOf(request), [problem], { cause });
      });
    saved.path = await onDisk(Promise.resolve(target).then(pathText));
    const file = await onDisk(PartialFile.beside(saved.path, expected?.algorithm));
    try {
      const progress = call.progress ?? new ProgressReporter(call.scope);
      const onProgress = settings.onDownloadProgress && progress.watch(settings.onDownloadProgress);
      const response = await new Transfer(settings, attempt, file, onDisk, onProgress).run();
      await progress.settled();
      if (response.ok) {
        if (expected) verifyChecksum(file.digest(), expected, request);
        await onDisk(file.flush());
        call.scope.throwIfOver();
        await onDisk(file.replaceTarget());
      }
      await response.discard();
      saved.size = file.size;
      return response;
    } finally {
      await file.remove();
    }
  };
  // Progress is counted in the file rather than on the wire, so that it runs on across a resumption.
  const callSettings = { ...settings, onDownloadProgress: undefined };
  const response = await run(save, callSettings, withProblems(build, problems), 'consumed');
  return { path: saved.path, size: response.ok ? saved.size : undefined, response };
}
