import { append } from '../../request/chain.js';
import { captureHeaderValue, entriesOfHeaders, type HeadersInput } from '../../request/headers.js';
import { check, TEXT } from '../../util/values.js';
import type { AuthStep, OpenDraft, Recorder } from '../draft.js';
import { withoutReplaced } from '../header-edits.js';

/** The headers that follow from other steps, and are made only by `build()` or when sending. */
const MADE_LATER = new Set(['authorization', 'content-encoding', 'cookie', 'idempotency-key']);

/** For a step that makes a header: it overrides an earlier removal. */
export function allowHeader(draft: OpenDraft, name: string): void {
  if (draft.removedHeaders.includes(name))
    draft.removedHeaders = draft.removedHeaders.filter((other) => other !== name);
}

export function setAuthSteps(draft: OpenDraft, steps: readonly AuthStep[]): void {
  draft.authSteps = steps;
  draft.auth = steps.flatMap(({ layer }) => layer ?? []);
}

export function editHeader(draft: OpenDraft, name: unknown, given: unknown, appends: boolean): void {
  const lower = typeof name === 'string' ? name.toLowerCase() : '';
  const value = captureHeaderValue(lower, given);
  draft.headers = append(draft.headers, { name, value, appends }, withoutReplaced);
  // The later step decides a header. A user's scheme has no known header and may sign with others, so it stays.
  if (draft.authSteps.some(({ header }) => header === lower))
    setAuthSteps(
      draft,
      draft.authSteps.filter(({ header }) => header !== lower),
    );
  if (!MADE_LATER.has(lower)) return;
  if (!appends || value !== undefined) allowHeader(draft, lower);
  if (!appends && value === undefined) draft.removedHeaders = [...draft.removedHeaders, lower];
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
  draft.secretNames = [...new Set([...draft.secretNames, ...valid.map((name) => name.toLowerCase())])];
};

export const idempotencyKey: Recorder<string | undefined> = (draft, problems, key) => {
  if (key !== undefined)
    check('the idempotency key', typeof key === 'string' ? key.trim() : key, TEXT, problems);
  draft.makesIdempotencyKey = key === undefined;
  editHeader(draft, 'idempotency-key', key, false);
  allowHeader(draft, 'idempotency-key');
};
