import { BearerScheme } from '../../auth/bearer.js';
import { DigestScheme } from '../../auth/digest.js';
import { entriesOfHeaders, type HeadersInput } from '../../request/headers.js';
import { check, TEXT } from '../../values.js';
import type { OpenDraft, Recorder } from '../draft.js';

export function editHeader(draft: OpenDraft, name: unknown, value: unknown, appends: boolean): void {
  const item = { name, value: Array.isArray(value) ? [...value] : value, appends, resolved: undefined };
  draft.headers = { previous: draft.headers, item };
  // The last word on credentials wins. A custom scheme may sign with other headers, so it stays.
  const ownsAuthorization = draft.auth instanceof BearerScheme || draft.auth instanceof DigestScheme;
  if (ownsAuthorization && String(name).toLowerCase() === 'authorization') draft.auth = undefined;
}

export const header: Recorder<string, unknown> = (draft, _, name, value) =>
  editHeader(draft, name, value, false);

export const appendHeader: Recorder<string, unknown> = (draft, _, name, value) =>
  editHeader(draft, name, value, true);

export const headers: Recorder<HeadersInput> = (draft, problems, input) => {
  const seen = new Set<string>();
  for (const [name, value] of entriesOfHeaders(input, problems)) {
    const lower = String(name).toLowerCase();
    editHeader(draft, name, value, seen.has(lower));
    seen.add(lower);
  }
};

export const secret: Recorder<string[]> = (draft, problems, names) => {
  const valid = names.filter((name) => check('a name given to secret()', name, TEXT, problems));
  draft.secretNames = [...draft.secretNames, ...valid.map((name) => name.toLowerCase())];
};

export const idempotencyKey: Recorder<string | undefined> = (draft, problems, key) => {
  if (key !== undefined)
    check('the idempotency key', typeof key === 'string' ? key.trim() : key, TEXT, problems);
  draft.makesIdempotencyKey = key === undefined;
  editHeader(draft, 'idempotency-key', key, false);
};
