import { trimmed } from '../../request/headers.js';
import { mediaTypeOf } from '../../request/media-type.js';
import { load, webClass } from '../../runtime/load.js';
import { loadPackage } from '../../runtime/load-package.js';
import type { DoubleByteCodec } from '../../runtime/packages.cjs';

/** Decodes text piece by piece. A character may be split between pieces. */
export interface CharsetDecoder {
  write(bytes: Buffer): string;
  end(): string | undefined;
}

const BYTE_ORDER_MARKS = [
  { encoding: 'utf-8', bytes: Buffer.from([0xef, 0xbb, 0xbf]) },
  { encoding: 'utf-16be', bytes: Buffer.from([0xfe, 0xff]) },
  { encoding: 'utf-16le', bytes: Buffer.from([0xff, 0xfe]) },
];

// Node's own tables for these two charsets lack thousands of characters.
const DOUBLE_BYTE_TABLES = new Map([
  ['big5', loadPackage.big5Table],
  ['euc-kr', loadPackage.eucKrTable],
]);
const doubleByteCodecs = new Map<string, DoubleByteCodec>();

/** The bytes from 0xa0 up. Node before 24 does not have this charset. */
const ISO_8859_16 =
  '\xa0ĄąŁ€„Š§š©Ș«Ź\xadźŻ°±ČłŽ”¶·žčș»ŒœŸżÀÁÂĂÄĆÆÇÈÉÊËÌÍÎÏĐŃÒÓÔŐÖŚŰÙÚÛÜĘȚßàáâăäćæçèéêëìíîïđńòóôőöśűùúûüęțÿ';

// The bytes at which Node before 24 departs from the Encoding standard.
const CORRECTIONS: Readonly<Record<string, Readonly<Record<number, string>>>> = {
  ibm866: { 26: '\x1a', 28: '\x1c', 127: '\x7f' },
  'koi8-u': { 174: '\u045e', 190: '\u040e' },
  'windows-874': Object.fromEntries([219, 220, 221, 222, 252, 253, 254, 255].map((byte) => [byte, '\ufffd'])),
  'windows-1253': { 170: '\ufffd' },
  'windows-1255': { 202: '\u05ba' },
};

export function findByteOrderMark(bytes: Buffer): { encoding: string; bytes: Buffer } | undefined {
  if ((bytes[0] ?? 0) < 0xef) return undefined;
  return BYTE_ORDER_MARKS.find((mark) => mark.bytes.equals(bytes.subarray(0, mark.bytes.length)));
}

/** True if more bytes could still turn these into a byte-order mark. */
export function mayBecomeByteOrderMark(bytes: Buffer): boolean {
  return BYTE_ORDER_MARKS.some(
    (mark) => bytes.length < mark.bytes.length && bytes.equals(mark.bytes.subarray(0, bytes.length)),
  );
}

export function charsetLabelOf(contentType: string | undefined): string {
  const label = contentType?.includes(';') ? mediaTypeOf(contentType).charset : undefined;
  return (label && trimmed(label).toLowerCase()) || 'utf-8';
}

/** The Encoding standard's name for a label, or `undefined` if it has no decoder for it. */
export function encodingOf(label: string): string | undefined {
  if (label === 'utf-8' || label === 'iso-8859-16' || label === 'x-user-defined') return label;
  try {
    return new (webClass('TextDecoder'))(label).encoding;
  } catch {
    return undefined;
  }
}

function byteByByte(decodeByte: (byte: number) => string): CharsetDecoder {
  const table = Uint16Array.from({ length: 256 }, (_, byte) => decodeByte(byte).charCodeAt(0));
  const write = (bytes: Buffer) => {
    const text = Buffer.allocUnsafe(bytes.length * 2);
    for (let index = 0; index < bytes.length; index++)
      text.writeUInt16LE(table[bytes[index] as number] as number, index * 2);
    return text.toString('utf16le');
  };
  return { write, end: () => '' };
}

function doubleByte(encoding: string, table: () => unknown): CharsetDecoder {
  const defaults = { defaultCharUnicode: '\ufffd', defaultCharSingleByte: '?' };
  const codec = doubleByteCodecs.get(encoding) ?? new (loadPackage.doubleByteCodec())({ table }, defaults);
  doubleByteCodecs.set(encoding, codec);
  return new codec.decoder(undefined, codec);
}

/** A decoder for a name from `encodingOf`. The byte-order mark must be off already. */
export function createCharsetDecoder(encoding: string): CharsetDecoder {
  const table = DOUBLE_BYTE_TABLES.get(encoding);
  if (table) return doubleByte(encoding, table);
  if (encoding === 'iso-8859-16')
    return byteByByte((byte) => ISO_8859_16[byte - 0xa0] ?? String.fromCharCode(byte));
  if (encoding === 'x-user-defined') {
    return byteByByte((byte) => String.fromCharCode(byte < 0x80 ? byte : 0xf700 + byte));
  }
  // The standard reads GBK with the gb18030 decoder.
  const decoder = new (webClass('TextDecoder'))(encoding === 'gbk' ? 'gb18030' : encoding, {
    ignoreBOM: true,
  });
  // `stream` also avoids the shortcut by which Node 20 reads windows-1252 as Latin-1.
  const write = (bytes: Buffer) => decoder.decode(bytes, { stream: true });
  const corrections = CORRECTIONS[encoding];
  if (corrections) return byteByByte((byte) => corrections[byte] ?? write(Buffer.of(byte)));
  return { write, end: () => decoder.decode() };
}

/** True if reading these bytes as UTF-8 gave this text only by replacing some of them. */
export function isGarbled(text: string, bytes: Buffer): boolean {
  return text.includes('\ufffd') && !load.buffer().isUtf8(bytes);
}

/**
 * Decodes a whole body: by its byte-order mark, else its declared charset, else as UTF-8. Bytes that are not
 * UTF-8 become U+FFFD, unless `strict` is set or the charset is unknown; then it throws.
 */
export function decodeText(body: Buffer, contentType: string | undefined, strict: boolean): string {
  const mark = findByteOrderMark(body);
  const bytes = mark ? body.subarray(mark.bytes.length) : body;
  const label = mark?.encoding ?? charsetLabelOf(contentType);
  const encoding = encodingOf(label);
  if (encoding !== undefined && encoding !== 'utf-8') {
    const decoder = createCharsetDecoder(encoding);
    return decoder.write(bytes) + (decoder.end() ?? '');
  }
  const text = bytes.toString();
  if ((strict || encoding === undefined) && isGarbled(text, bytes)) {
    const charset = encoding
      ? 'no other charset is declared'
      : `the charset${label.length > 30 ? '' : ` "${label}"`} is unknown`;
    throw new RangeError(`it is not valid UTF-8, and ${charset}`);
  }
  return text;
}
