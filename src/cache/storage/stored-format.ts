// The format of the values in a user's store. Later releases must read every version that has been written.
import { load } from '../../runtime/load.js';
import { isObject, remember } from '../../util/values.js';
import type { Entry } from '../entries/entry.js';
import type { CacheKey } from '../entries/keys.js';

/**
 * `data` is the base64 of a nonce, a tag and AES-256-GCM ciphertext. The plain text is a line of JSON with the
 * generation and the entries' heads, followed by their bodies.
 */
export interface StoredValue {
  readonly version: 1;
  readonly data: string;
}

type StoredHead = Omit<Entry, 'body' | 'requestedAt'> & { receivedAt: number; length?: number | undefined };

const RECENT = { count: 128, length: 16 * 1024 };
const CIPHER = 'aes-256-gcm';
const NONCE_END = 12;
const TAG_END = NONCE_END + 16;

/** A response may echo its request's secrets, so decrypting an entry requires those secrets. */
function cipherKeyOf({ identity }: CacheKey): Buffer {
  return load.crypto().createHmac('sha256', 'reqwright cache entry').update(identity).digest();
}

export function encode(key: CacheKey, generation: string, entries: readonly Entry[]): StoredValue {
  const { createCipheriv, randomBytes } = load.crypto();
  const heads = entries.map(
    ({ body, requestedAt, ...head }): StoredHead => ({
      ...head,
      receivedAt: requestedAt,
      length: body?.length,
    }),
  );
  const pieces = [
    Buffer.from(`${JSON.stringify({ generation, heads })}\n`),
    ...entries.flatMap(({ body }) => body ?? []),
  ];
  const nonce = randomBytes(NONCE_END);
  const cipher = createCipheriv(CIPHER, cipherKeyOf(key), nonce);
  const encrypted = [...pieces.map((piece) => cipher.update(piece)), cipher.final()];
  return { version: 1, data: Buffer.concat([nonce, cipher.getAuthTag(), ...encrypted]).toString('base64') };
}

/** Decodes stored values, and memoises recent small values because decryption and parsing dominate a hit's cost. */
export class Decoder {
  readonly #recent = new Map<string, { data: string; generation: string; entries: readonly Entry[] }>();

  /** Gives no entries for a value that is corrupt, of an unknown version, or of another generation. */
  decode(key: CacheKey, generation: string, value: unknown): readonly Entry[] {
    if (!isObject(value) || value.version !== 1 || typeof value.data !== 'string') return [];
    const { data } = value;
    const known = this.#recent.get(key.hash);
    if (known?.data === data && known.generation === generation) return known.entries;
    const entries = decrypt(key, generation, data);
    if (data.length <= RECENT.length)
      remember(this.#recent, key.hash, { data, generation, entries }, RECENT.count);
    return entries;
  }
}

function decrypt(key: CacheKey, generation: string, data: string): Entry[] {
  try {
    const bytes = Buffer.from(data, 'base64');
    const decipher = load
      .crypto()
      .createDecipheriv(CIPHER, cipherKeyOf(key), bytes.subarray(0, NONCE_END), {
        authTagLength: TAG_END - NONCE_END,
      })
      .setAuthTag(bytes.subarray(NONCE_END, TAG_END));
    const plain = Buffer.concat([decipher.update(bytes.subarray(TAG_END)), decipher.final()]);
    let end = plain.indexOf('\n') + 1;
    const stored: { generation: string; heads: StoredHead[] } = JSON.parse(plain.toString('utf8', 0, end));
    if (stored.generation !== generation) return [];
    return stored.heads.map(({ length, receivedAt, ...head }) => {
      end += length ?? 0;
      return {
        ...head,
        requestedAt: receivedAt,
        body: length === undefined ? undefined : plain.subarray(end - length, end),
      };
    });
  } catch {
    return [];
  }
}
