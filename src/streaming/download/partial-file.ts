import type { Hash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { load } from '../../runtime/load.js';
import { ignore } from '../../util/values.js';

// Node's permission model forbids a sync, and some file systems have none.
const CANNOT_SYNC = new Set(['ERR_ACCESS_DENIED', 'EINVAL', 'ENOSYS', 'ENOTSUP']);

const MAX_LINKS = 40;

/** Unlike `realpath`, it also follows a link to a file that is not there yet. */
async function followLinks(given: string): Promise<string> {
  const fs = load.fs().promises;
  const { dirname, isAbsolute } = load.path();
  let path = given;
  for (let count = 0; count < MAX_LINKS; count++) {
    const link = await fs.readlink(path).catch(ignore);
    if (link === undefined) break;
    // Not resolved as text: what `..` means depends on the links before it.
    path = isAbsolute(link) ? link : `${dirname(path)}/${link}`;
  }
  return path;
}

/** A file that is written beside its target, and takes the target's place only once it is whole. */
export class PartialFile {
  size = 0;
  #hash: Hash | undefined;

  private constructor(
    private readonly target: string,
    private readonly path: string,
    private readonly handle: FileHandle,
    private readonly algorithm: string | undefined,
  ) {
    this.#startHash();
  }

  static async beside(given: string, algorithm: string | undefined): Promise<PartialFile> {
    const fs = load.fs().promises;
    // A link is written through, and a file that is replaced keeps its permissions.
    const target = await followLinks(given);
    const existing = await fs
      .stat(target)
      .catch((error) => (error.code === 'ENOENT' ? undefined : Promise.reject(error)));
    if (existing && !existing.isFile()) throw new Error('it is not a regular file');
    const name = `.reqwright-${load.crypto().randomBytes(8).toString('hex')}.part`;
    const path = `${load.path().dirname(target)}/${name}`;
    const handle = await fs.open(path, 'ax', existing?.mode);
    if (existing) await handle.chmod(existing.mode & 0o777).catch(ignore);
    return new PartialFile(target, path, handle, algorithm);
  }

  async append(chunk: Buffer): Promise<void> {
    this.#hash?.update(chunk);
    await this.handle.appendFile(chunk);
    this.size += chunk.length;
  }

  async startOver(): Promise<void> {
    if (this.size === 0) return;
    await this.handle.truncate(0);
    this.size = 0;
    this.#startHash();
  }

  digest(): Buffer | undefined {
    return this.#hash?.digest();
  }

  /** Puts the bytes on the disk, so that a crash after the rename cannot leave an empty target. */
  async flush(): Promise<void> {
    await this.handle.datasync().catch((error) => CANNOT_SYNC.has(error.code) || Promise.reject(error));
    await this.handle.close();
  }

  replaceTarget(): Promise<void> {
    return load.fs().promises.rename(this.path, this.target);
  }

  /** Does nothing once the file has replaced its target. */
  async remove(): Promise<void> {
    await this.handle.close().catch(ignore);
    await load.fs().promises.unlink(this.path).catch(ignore);
  }

  #startHash(): void {
    this.#hash = this.algorithm === undefined ? undefined : load.crypto().createHash(this.algorithm);
  }
}
