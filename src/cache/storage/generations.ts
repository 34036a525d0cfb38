// A store cannot list the partitions of a URL. So each URL has a random generation, and its entries are valid only
// while that generation is current. A write invalidates the entries by replacing the generation with a change mark.
//
// Keyv has no compare-and-set, so a reader that sets a new generation could overwrite such a mark. The writer therefore
// first puts its mark under a second key, which no reader writes. A reader sets its generation, and only then reads
// that key. In any order of the four commands, the reader sees the mark or its generation is replaced. For the same
// reason a generation is never set twice, not even to extend its TTL.
import { load } from '../../runtime/load.js';
import type { CacheKey } from '../entries/keys.js';

const CHANGED = 'changed:';
/** The TTL of a change mark. A slower response could have missed a mark, so it is not stored under a new generation. */
export const MARK_LIFE = 60_000;

/** A generation lasts twice its first entry's life, so that later entries can share it. These bound the extra time. */
const MIN_SLACK = 5 * 60_000;
const MAX_SLACK = 12 * 3600_000;

/** `id` is the hash of a resource. */
export const generationKey = (id: string): string => `reqwright:generation:${id}`;
export const markKey = (id: string): string => `reqwright:changed:${id}`;

export const newMark = (): string => CHANGED + load.crypto().randomUUID();
export const isMark = (value: string | undefined): boolean => value?.startsWith(CHANGED) ?? false;

const ownerOf = ({ hash }: CacheKey) => hash.slice(0, 8);

/** Makes a generation for an entry that can be served for `usefulLife` milliseconds, and is kept for `ttl`. */
export function newGeneration(
  key: CacheKey,
  usefulLife: number,
  ttl: number,
): { generation: string; life: number } {
  const life = Math.ceil(Math.max(usefulLife + Math.min(Math.max(usefulLife, MIN_SLACK), MAX_SLACK), ttl));
  return { generation: [load.crypto().randomUUID(), Date.now(), life, ownerOf(key)].join(' '), life };
}

/**
 * False if an entry needs a new generation, which drops the entries of all other partitions. So only the partition that
 * began a generation replaces it near its end; other partitions do so only if its whole life is too short.
 */
export function isReusable(value: string | undefined, key: CacheKey, usefulLife: number): value is string {
  if (value === undefined || isMark(value)) return false;
  // Earlier releases wrote a generation as a bare id, with a TTL of at least a day.
  const [, beganAt, life = Infinity, owner] = value.split(' ');
  const used = owner === ownerOf(key) ? Date.now() - Number(beganAt) : 0;
  return Number(life) - used >= usefulLife;
}
