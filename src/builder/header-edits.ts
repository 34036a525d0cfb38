import { version } from '../../package.json';
import { CODINGS } from '../request/body/compression.js';
import { type Chain, itemsOf } from '../request/chain.js';
import {
  checkHeaderName,
  checkHeaderValue,
  type HeaderList,
  type Spellings,
  separatorOf,
} from '../request/headers.js';

/** One header step, as it was given. */
export interface HeaderEdit {
  readonly name: unknown;
  readonly value: unknown;
  readonly appends: boolean;
}

export interface ResolvedHeaders {
  /** With the defaults, and without the two headers that frame the body. */
  readonly list: HeaderList;
  readonly spellings: Spellings;
  readonly contentLength: string | undefined;
  readonly transferEncoding: string | undefined;
  /** True if the user set or removed this header, so that none is made up for it. */
  readonly decidesContentType: boolean;
  readonly decidesAcceptEncoding: boolean;
}

/** Drops the edits that a later one replaces. One that is wrong stays, to be reported. */
export function withoutReplaced(edits: HeaderEdit[]): HeaderEdit[] {
  const editsByName = new Map<unknown, HeaderEdit[]>();
  for (const edit of edits) {
    const problems: string[] = [];
    const name = checkHeaderName(edit.name, problems);
    if (name !== undefined) checkHeaderValue(name, edit.value, problems);
    const key = problems.length > 0 ? edit : name;
    const earlier = edit.appends ? editsByName.get(key) : undefined;
    if (earlier) earlier.push(edit);
    else editsByName.set(key, [edit]);
  }
  return [...editsByName.values()].flat();
}

function resolve(edits: readonly HeaderEdit[], problems: string[]): ResolvedHeaders {
  const values = new Map<string, string | undefined>();
  let spellings: Map<string, string> | undefined;
  for (const edit of edits) {
    const name = checkHeaderName(edit.name, problems);
    if (name === undefined) continue;
    const value = checkHeaderValue(name, edit.value, problems);
    const earlier = edit.appends ? values.get(name) : undefined;
    if (earlier === undefined) values.set(name, value);
    else if (value !== undefined) values.set(name, joined(name, earlier, value, problems));
    if (earlier === undefined && (spellings || name !== edit.name))
      spellings = (spellings ?? new Map()).set(name, edit.name);
  }
  const decidesAcceptEncoding = values.has('accept-encoding');
  if (!values.has('user-agent')) values.set('user-agent', `reqwright/${version}`);
  if (!values.has('accept')) values.set('accept', '*/*');
  // A range of a compressed body cannot be decoded by itself.
  if (!decidesAcceptEncoding)
    values.set('accept-encoding', values.get('range') ? 'identity' : CODINGS.join(', '));

  const list: string[] = [];
  for (const [name, value] of values) {
    if (value !== undefined && name !== 'content-length' && name !== 'transfer-encoding')
      list.push(name, value);
  }
  return {
    list,
    spellings,
    contentLength: values.get('content-length'),
    transferEncoding: values.get('transfer-encoding'),
    decidesContentType: values.has('content-type'),
    decidesAcceptEncoding,
  };
}

function joined(name: string, earlier: string, value: string, problems: string[]): string {
  if (name === 'host' || name === 'content-length' || name === 'authorization') {
    problems.push(`the header "${name}" can have only one value; set it with header()`);
  }
  return earlier + separatorOf(name) + value;
}

const DEFAULTS_ONLY = resolve([], []);

/** Keeps the outcome on the chain's last link, so that a template is checked only once. */
export function resolveHeaders(
  edits: (Chain<HeaderEdit> & { resolved?: ResolvedHeaders }) | undefined,
  problems: string[],
): ResolvedHeaders {
  if (edits === undefined) return DEFAULTS_ONLY;
  if (edits.resolved) return edits.resolved;
  const problemsBefore = problems.length;
  const resolved = resolve(itemsOf(edits), problems);
  if (problems.length === problemsBefore) edits.resolved = resolved;
  return resolved;
}
