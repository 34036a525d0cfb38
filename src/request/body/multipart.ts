import { load } from '../../runtime/load.js';
import { checkOptions, isObject, isRecord, type Rule } from '../../util/values.js';
import { mediaTypeOf } from '../media-type.js';
import { entriesOfValues } from '../query.js';
import { scalarText, type TextValue, whyNotScalar, writtenValue } from '../text-value.js';
import { type Body, type BodyData, BytesBody, bodyOfData, type Part, streamedBody } from './body.js';

/** A value for `multipart()` that says how it is to be sent. */
export interface MultipartPart {
  /** The content. */
  readonly value: TextValue | BodyData;
  /** The part's `Content-Type`. Default: none for text, a blob's own type, or else `application/octet-stream`. */
  readonly type?: string | undefined;
  /** The part's file name, or `undefined` for none. Default: the name of a `File` or of a file's stream. */
  readonly filename?: string | undefined;
}

const isHeaderText = (value: unknown) => typeof value === 'string' && /^[\x20-\x7e]+$/.test(value);

const PART_RULES = {
  value: [(value) => value !== null, 'text, bytes, a blob or a stream'],
  type: [isHeaderText, 'a media type'],
  filename: [(value) => typeof value === 'string' && value.isWellFormed(), 'a string'],
} satisfies Record<keyof MultipartPart, Rule>;

// The HTML standard's escapes. With them, no name can end its quotes or its line.
function quoted(name: string): string {
  return `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;
}

function fileNameOf(value: unknown): string | undefined {
  if (isObject(value) && typeof value.name === 'string') return value.name;
  return isObject(value) && typeof value.path === 'string' ? load.path().basename(value.path) : undefined;
}

function partOf(name: string, given: unknown, problems: string[]): Part | undefined {
  const label = `the multipart value "${name.toWellFormed()}"`;
  const isDescribed =
    isRecord(given) &&
    'value' in given &&
    ('type' in given || 'filename' in given) &&
    given.constructor === Object;
  const described = isDescribed
    ? checkOptions(label, given as unknown as MultipartPart, PART_RULES, problems)
    : undefined;
  const source = described ? described.value : given;

  const data = typeof source === 'string' ? undefined : bodyOfData(source);
  const value = data ? '' : writtenValue(source);
  const text = scalarText(value);
  if (text === undefined || !name.isWellFormed()) {
    problems.push(`${label} ${whyNotScalar(name.isWellFormed() ? value : name)}`);
    return undefined;
  }
  const filename =
    described && 'filename' in (given as object)
      ? described.filename
      : data && (fileNameOf(source) ?? (described ? undefined : 'blob'));
  const type =
    described?.type ?? (data && (isHeaderText(data.type) ? data.type : 'application/octet-stream'));
  const head = [
    `Content-Disposition: form-data; name=${quoted(withCrlf(name))}`,
    filename === undefined ? '' : `; filename=${quoted(filename)}`,
    type === undefined ? '' : `\r\nContent-Type: ${type}`,
  ];
  return { name, head: head.join(''), content: data ?? new BytesBody(Buffer.from(text), type) };
}

export function withCrlf(text: string): string {
  return text.replace(/\r\n?|\n/g, '\r\n');
}

export function captureParts(values: unknown, problems: string[]): Part[] {
  return entriesOfValues('multipart', values, problems).flatMap(([name, given]) =>
    [given]
      .flat()
      .flatMap((value) =>
        value === undefined || value === null ? [] : (partOf(name, value, problems) ?? []),
      ),
  );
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
  if (inMemory.length === pieces.length) return new BytesBody(Buffer.concat(inMemory), type, parts);

  const length = pieces.reduce((sum, piece) => sum + (piece.length ?? Number.NaN), 0);
  return streamedBody({
    type,
    parts,
    length: Number.isNaN(length) ? undefined : length,
    oneShots: pieces.flatMap((piece) => piece.oneShots),
    async *open(addCleanup, onStreamed) {
      for (const piece of pieces) yield* piece.open(addCleanup, onStreamed);
    },
  });
}

/** Keeps a multipart subtype that the user chose, and always the boundary that the body really has. */
export function withBoundary(chosen: string | undefined, generated: string): string {
  if (chosen === undefined || !mediaTypeOf(chosen).essence.startsWith('multipart/')) return generated;
  return chosen.replace(/;\s*boundary=(?:"[^"]*"|[^;]*)/gi, '') + generated.slice(generated.indexOf(';'));
}
