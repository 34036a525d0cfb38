import { version } from '../../package.json';
import { CODINGS } from '../request/body/compression.js';
import { type Chain, itemsOf } from '../request/chain.js';
import { checkHeaderName, checkHeaderValue, type HeaderList, separatorOf } from '../request/headers.js';

/** One header step, as it was given. */
export interface HeaderEdit {
  readonly name: unknown;
  readonly value: unknown;
  readonly appends: boolean;
  /** The outcome of all edits up to this one, kept so that a template is checked only once. */
  resolved?: ResolvedHeaders | undefined;
}

export interface ResolvedHeaders {
  /** With the defaults, and without the two headers that frame the body. */
  readonly list: HeaderList;
  readonly contentLength: string | undefined;
  readonly transferEncoding: string | undefined;
  /** True if the user set or removed this header, so that none is made up for it. */
  readonly decidesContentType: boolean;
}

function resolve(edits: readonly HeaderEdit[], problems: string[]): ResolvedHeaders {
  const values = new Map<string, string | undefined>();
  for (const edit of edits) {
    const name = checkHeaderName(edit.name, problems);
    if (name === undefined) continue;
    const value = checkHeaderValue(name, edit.value, problems);
    const earlier = edit.appends ? values.get(name) : undefined;
    if (earlier === undefined) values.set(name, value);
    else if (value !== undefined) values.set(name, joined(name, earlier, value, problems));
  }
  if (!values.has('user-agent')) values.set('user-agent', `reqwright/${version}`);
  if (!values.has('accept')) values.set('accept', '*/*');
  if (!values.has('accept-encoding')) {
    // A range of a compressed body cannot be decoded by itself.
    values.set('accept-encoding', values.get('range') ? 'identity' : CODINGS.join(', '));
  }

  const list: string[] = [];
  for (const [name, value] of values) {
    if (value !== undefined && name !== 'content-length' && name !== 'transfer-encoding')
      list.push(name, value);
  }
  return {
    list,
    contentLength: values.get('content-length'),
    transferEncoding: values.get('transfer-encoding'),
    decidesContentType: values.has('content-type'),
  };
}

function joined(name: string, earlier: string, value: string, problems: string[]): string {
  if (name === 'host' || name === 'content-length' || name === 'authorization') {
    problems.push(`the header "${name}" can have only one value; set it with header()`);
  }
  return earlier + separatorOf(name) + value;
}

const DEFAULTS_ONLY = resolve([], []);

export function resolveHeaders(edits: Chain<HeaderEdit> | undefined, problems: string[]): ResolvedHeaders {
  if (edits === undefined) return DEFAULTS_ONLY;
  if (edits.item.resolved) return edits.item.resolved;
  const problemsBefore = problems.length;
  const resolved = resolve(itemsOf(edits), problems);
  if (problems.length === problemsBefore) edits.item.resolved = resolved;
  return resolved;
}
