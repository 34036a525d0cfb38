import type { Body } from '../request/body/body.js';
import { compressedBody } from '../request/body/compression.js';
import { withBoundary } from '../request/body/multipart.js';
import { isSpent, SPENT_STREAM } from '../request/body/stream-source.js';
import { itemsOf } from '../request/chain.js';
import { frame } from '../request/framing.js';
import { getHeader, type HeaderList, headerPairs, setHeader } from '../request/headers.js';
import type { HttpRequest } from '../request/http-request.js';
import { checkUnused, fillPlaceholders } from '../request/path-parameters.js';
import { maskUnparsedUrl } from '../request/secrets/names.js';
import { Secrets } from '../request/secrets/secrets.js';
import { resolveTarget, type Target } from '../request/url.js';
import { releaseFrames } from '../results/error-stacks.js';
import { InvalidRequestError } from '../results/errors.js';
import { load } from '../runtime/load.js';
import { checkCombinations } from '../transport/connection-options.js';
import { CODINGS_ON_DISPATCHER } from '../transport/dispatcher.js';
import type { Draft } from './draft.js';
import { type ResolvedHeaders, resolveHeaders } from './header-edits.js';

function methodOf(draft: Draft): string {
  return draft.method ?? (draft.body ? 'POST' : 'GET');
}

function targetOf(
  { url, template, parameters, baseUrl, query, keepsEmptyQuery }: Draft,
  problems: string[],
): Target | undefined {
  if (!url && !baseUrl) {
    problems.push(
      'the URL is missing; call url(), get() or post(), and keep the result: each step returns a new builder',
    );
    return undefined;
  }
  const text = template === undefined ? (url ?? '') : fillPlaceholders(template, parameters, problems);
  const target = resolveTarget(baseUrl, text, query, problems);
  const hasEmptyQuery =
    keepsEmptyQuery && target?.path.includes('?') === false && /^[^?#]*\?(?:#|$)/.test(text);
  return hasEmptyQuery ? { ...target, path: `${target.path}?` } : target;
}

function secretsOf({ secretNames, parameters }: Draft, target: Target | undefined): Secrets {
  return new Secrets(secretNames, target?.origin ?? '', parameters);
}

/** A draft for a message or a log, valid or not, with secrets masked. */
export function summaryOf(draft: Draft): { method: string; url: string; headers: Record<string, string> } {
  const unfilled: string[] = [];
  fillPlaceholders(draft.template ?? '', draft.parameters, unfilled);
  // A placeholder whose value is refused stays as it was written.
  const target = targetOf(unfilled.length > 0 ? { ...draft, template: undefined } : draft, []);
  const path = unfilled.length > 0 ? target?.path.replace(/%7B(.*?)%7D/g, '{$1}') : target?.path;
  const { list: headers } = resolveHeaders(draft.headers, []);
  const secrets = secretsOf(draft, target);
  secrets.note({ path: target?.path ?? '', headers });
  const url = target
    ? secrets.maskUrl(target.origin + path)
    : secrets.mask(maskUnparsedUrl(draft.url || (draft.baseUrl?.text ?? ''), draft.secretNames));
  return { method: methodOf(draft), url, headers: secrets.maskHeaders(headerPairs(headers)) };
}

function bodyOf(draft: Draft, problems: string[]): Body | undefined {
  const body = draft.body?.make(problems);
  if (body?.oneShots.some(isSpent)) problems.push(SPENT_STREAM);
  return body && draft.coding ? compressedBody(body, draft.coding) : body;
}

function isLeftOpen(name: string, draft: Draft, headers: HeaderList): boolean {
  return getHeader(headers, name) === undefined && !draft.removedHeaders.includes(name);
}

/** Adds the headers that follow from the other steps. */
function completeHeaders(
  draft: Draft,
  given: ResolvedHeaders,
  target: Target,
  body: Body | undefined,
): HeaderList {
  let headers = given.list;
  if (!draft.decompresses && !given.decidesAcceptEncoding)
    headers = setHeader(headers, 'accept-encoding', 'identity');
  if (
    target.authorization &&
    draft.authSteps.every(({ isAdded }) => isAdded) &&
    isLeftOpen('authorization', draft, headers)
  ) {
    headers = [...headers, 'authorization', target.authorization];
  }
  if (draft.makesIdempotencyKey && isLeftOpen('idempotency-key', draft, headers)) {
    headers = [...headers, 'idempotency-key', load.crypto().randomUUID()];
  }
  if (body?.type && draft.body?.hasBoundary) {
    headers = setHeader(headers, 'content-type', withBoundary(getHeader(headers, 'content-type'), body.type));
  } else if (body?.type && !given.decidesContentType) {
    headers = [...headers, 'content-type', body.type];
  }
  if (body && draft.coding && !draft.removedHeaders.includes('content-encoding')) {
    const earlier = getHeader(headers, 'content-encoding');
    headers = setHeader(headers, 'content-encoding', earlier ? `${earlier}, ${draft.coding}` : draft.coding);
  }
  return headers;
}

function checkTransport({ pool, connection, dispatcher, auth }: Draft, problems: string[]): void {
  if (pool?.accepts(auth) === false)
    problems.push('the pool has been closed; send before close(), or make a new ConnectionPool');
  if (connection) checkCombinations(connection, problems);
  if (connection && pool) {
    problems.push(
      'connection() would have no effect on a pool; pass its options to new ConnectionPool(), or call pool(undefined)',
    );
  }
  if (connection && dispatcher) {
    problems.push(
      'connection() would have no effect on a dispatcher; set its options there, or call dispatcher(undefined)',
    );
  }
  if (pool && dispatcher)
    problems.push('a request cannot use both a pool and a dispatcher; pass undefined to one of them');
}

/** Turns a draft into a request, or throws with everything that is wrong with it. */
export function validate(draft: Draft): HttpRequest {
  const problems = draft.problems ? itemsOf(draft.problems).flat() : [];
  const method = methodOf(draft);
  const target = targetOf(draft, problems);
  const given = resolveHeaders(draft.headers, problems);
  const { body, transferCodings } = frame(
    method,
    draft.allowsBody,
    bodyOf(draft, problems),
    given.contentLength,
    given.transferEncoding,
    problems,
  );
  checkTransport(draft, problems);
  if (draft.parameters) checkUnused(draft.template ?? '', draft.parameters, problems);
  if (draft.dispatcher && transferCodings?.length) problems.push(CODINGS_ON_DISPATCHER);

  if (!target || problems.length > 0) {
    const { cause } = draft;
    const error = new InvalidRequestError(
      summaryOf(draft),
      [...new Set(problems)],
      cause === undefined ? undefined : { cause },
    );
    releaseFrames(error);
    throw error;
  }
  const { origin, path } = target;
  const headers = completeHeaders(draft, given, target, draft.body && body);
  return {
    method,
    origin,
    path,
    headers,
    spellings: given.spellings,
    body,
    allowsBody: draft.allowsBody,
    transferCodings,
    secrets: secretsOf(draft, target),
    isCrossOrigin: false,
    redirects: 0,
  };
}
