import { type Body, FORM_TYPE } from '../body/body.js';
import { mediaTypeOf } from '../media-type.js';
import { isJsonType, secrecyInJson } from './in-request.js';
import { MASK, maskPairs, secrecyOf } from './names.js';
import type { Secrets } from './secrets.js';

function maskedByName(
  { parts }: Body,
  text: string,
  contentType: string | undefined,
  { names }: Secrets,
): string {
  if (parts) {
    return parts
      .filter(({ name }) => secrecyOf(name, names))
      .map(({ head, content }) => [
        Buffer.from(`${head}\r\n\r\n`).toString('latin1'),
        content.bytes?.toString('latin1'),
      ])
      .reduce(
        (masked, [head = '', value]) =>
          masked.replaceAll(`${head}${value}\r\n--`, () => `${head}${MASK}\r\n--`),
        text,
      );
  }
  if (mediaTypeOf(contentType).essence === FORM_TYPE) return maskPairs(text, names);
  if (!isJsonType(contentType)) return text;
  return text.replace(
    /"((?:[^"\\]|\\.)*)"(?:(\s*:\s*)("(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*))?/g,
    (whole, name, colon, value) =>
      value && secrecyInJson(name, names) ? `"${name}"${colon}"${MASK}"` : whole,
  );
}

/** A body that is in memory, with its secrets masked. `undefined` if it has some that compression puts out of reach. */
export function maskedBytes(
  body: Body,
  bytes: Buffer,
  contentType: string | undefined,
  secrets: Secrets,
): Buffer | undefined {
  const plain = body.uncompressed?.bytes ?? bytes;
  const text = plain.toString('latin1');
  const masked = secrets.mask(maskedByName(body.uncompressed ?? body, text, contentType, secrets));
  if (masked === text) return bytes;
  return body.uncompressed ? undefined : Buffer.from(masked, 'latin1');
}
