import { load } from '../../load.js';
import { isObject } from '../../values.js';
import { mediaTypeOf } from '../headers.js';
import { entriesOfValues, scalarText, whyNotScalar } from '../query.js';
import { type Body, BytesBody, bodyOfData, streamedBody } from './body.js';

export interface Part {
  /** The part's header lines. */
  readonly head: string;
  readonly content: Body;
}

// The HTML standard's escapes. With them, no name can end its quotes or its line.
function quoted(name: string): string {
  return `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;
}

function fileNameOf(value: unknown): string {
  if (isObject(value) && typeof value.name === 'string') return value.name;
  return isObject(value) && typeof value.path === 'string' ? load.path().basename(value.path) : 'blob';
}

function partOf(name: string, value: unknown): Part | undefined {
  const disposition = `Content-Disposition: form-data; name=${quoted(name.replace(/\r\n?|\n/g, '\r\n'))}`;
  const text = scalarText(value);
  if (text !== undefined) return { head: disposition, content: new BytesBody(Buffer.from(text), undefined) };

  const content = typeof value === 'string' ? undefined : bodyOfData(value);
  if (content === undefined) return undefined;
  const type =
    content.type && /^[\x20-\x7e]+$/.test(content.type) ? content.type : 'application/octet-stream';
  return { head: `${disposition}; filename=${quoted(fileNameOf(value))}\r\nContent-Type: ${type}`, content };
}

export function captureParts(values: unknown, problems: string[]): Part[] {
  const parts: Part[] = [];
  for (const [name, given] of entriesOfValues('multipart', values, problems)) {
    for (const value of Array.isArray(given) ? given : [given]) {
      if (value === undefined || value === null) continue;
      const part = name.isWellFormed() ? partOf(name, value) : undefined;
      if (part) parts.push(part);
      else problems.push(`the multipart value "${name}" ${whyNotScalar(name.isWellFormed() ? value : name)}`);
    }
  }
  return parts;
}

/** RFC 7578. Files are read only as they are sent. */
export function multipartBody(parts: readonly Part[]): Body {
  const boundary = `reqwright-${load.crypto().randomBytes(16).toString('hex')}`;
  const type = `multipart/form-data; boundary=${boundary}`;
  const literal = (text: string): Body => new BytesBody(Buffer.from(text), undefined);
  const pieces = [
    ...parts.flatMap(({ head, content }) => [
      literal(`--${boundary}\r\n${head}\r\n\r\n`),
      content,
      literal('\r\n'),
    ]),
    literal(`--${boundary}--\r\n`),
  ];

  const inMemory = pieces.flatMap((piece) => piece.bytes ?? []);
  if (inMemory.length === pieces.length) return new BytesBody(Buffer.concat(inMemory), type);

  const length = pieces.reduce((sum, piece) => sum + (piece.length ?? Number.NaN), 0);
  return streamedBody({
    type,
    length: Number.isNaN(length) ? undefined : length,
    oneShots: pieces.flatMap((piece) => piece.oneShots),
    async *open(addCleanup) {
      for (const piece of pieces) yield* piece.open(addCleanup);
    },
  });
}

/** Keeps a multipart subtype that the user chose, and always the boundary that the body really has. */
export function withBoundary(chosen: string | undefined, generated: string): string {
  if (chosen === undefined || !mediaTypeOf(chosen).startsWith('multipart/')) return generated;
  return chosen.replace(/;\s*boundary=(?:"[^"]*"|[^;]*)/gi, '') + generated.slice(generated.indexOf(';'));
}
