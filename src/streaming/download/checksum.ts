import type { HttpRequest } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { ValidationError } from '../../results/errors.js';
import { load } from '../../runtime/load.js';
import { checkOptions, TEXT } from '../../util/values.js';

/** The digest that a download must have. */
export interface Checksum {
  /** A hash that node:crypto knows. Default: `sha256`. */
  readonly algorithm?: string | undefined;
  /** The digest, in hex or base64. */
  readonly value: string;
}

export interface ExpectedDigest {
  readonly algorithm: string;
  readonly digest: Buffer;
}

export function parseChecksum(checksum: Checksum, problems: string[]): ExpectedDigest | undefined {
  const { algorithm = 'sha256', value = '' } = checkOptions(
    'checksum',
    checksum,
    { algorithm: TEXT, value: TEXT },
    problems,
  );
  let length: number;
  try {
    length = load.crypto().createHash(algorithm).digest().length;
  } catch {
    problems.push(`the checksum algorithm "${algorithm}" is unknown; use one such as sha256`);
    return undefined;
  }
  const text = value.trim();
  const digest = Buffer.from(text, text.length === length * 2 ? 'hex' : 'base64');
  if (digest.length !== length)
    problems.push(`the checksum is no ${algorithm} digest; give it in hex or base64`);
  return { algorithm, digest };
}

export function verifyChecksum(
  actual: Buffer | undefined,
  { algorithm, digest }: ExpectedDigest,
  request: HttpRequest,
): void {
  if (actual?.equals(digest)) return;
  const message = `the ${algorithm} checksum is ${actual?.toString('hex')}, not ${digest.toString('hex')}`;
  throw new ValidationError(subjectOf(request), message, [{ message }]);
}
