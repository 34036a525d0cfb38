import type { Attempt, Next, Stage } from '../call/attempt.js';
import { publisher } from '../call/diagnostics.js';
import type { Settings } from '../call/settings.js';
import { SPENT_STREAM } from '../request/body/stream-source.js';
import { forbidsBody } from '../request/framing.js';
import { canSendAgain, type HttpRequest, movedTo, withoutBody } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { resolveSuppliedUrl } from '../request/url.js';
import { isRedirect, isRedirectStatus } from '../response/head/head.js';
import { escapeRawUrl, rawHeaderLines } from '../response/head/raw-headers.js';
import type { ReceivedResponse } from '../response/response.js';
import { RedirectError } from '../results/errors.js';

const publishRedirect = publisher('reqwright:request:redirect');

/** The most redirects to follow, or a mode that makes every redirect an error. */
type Mode = Exclude<Settings['redirects'], 'manual'>;

function redirects(response: ReceivedResponse, mode: Mode): boolean {
  return mode === 'error by status' ? isRedirectStatus(response.status) : isRedirect(response.head());
}

/** The request that a redirect asks for, or the reason why it is not sent. */
function follow(request: HttpRequest, response: ReceivedResponse, mode: Mode): HttpRequest | string {
  if (typeof mode !== 'number') return `redirects are set to 'error'`;
  if (request.redirects >= mode)
    return `the limit of ${mode} redirects is reached; raise it with redirects(), or get the redirect itself with redirects('manual')`;

  const [location, ...others] = new Set(rawHeaderLines(response.head().rawHeaders, 'location'));
  if (!location || others.length > 0) return `it has ${location ? 'more than one' : 'an empty'} Location`;
  const url = resolveSuppliedUrl(escapeRawUrl(location), response.url);
  if (typeof url === 'string') return `its Location ${url}`;

  const { status } = response;
  const isSeeOther = status === 303 || request.isSeeOther;
  const moved = { ...movedTo(request, url), redirects: request.redirects + 1, isSeeOther };
  const becomesGet =
    status === 303 ? !forbidsBody(request.method) : status < 303 && request.method === 'POST';
  if (becomesGet) return { ...withoutBody(moved), method: 'GET' };
  if (status === 303 && request.body) return withoutBody(moved);
  return canSendAgain(moved) ? moved : SPENT_STREAM;
}

async function followAll(
  first: HttpRequest,
  firstResponse: ReceivedResponse,
  mode: Mode,
  attempt: Attempt,
  next: Next,
): Promise<ReceivedResponse> {
  const chain: string[] = [];
  let request = first;
  let response = firstResponse;
  while (redirects(response, mode)) {
    const from = subjectOf(request).url;
    chain.push(from);
    const moved = follow(request, response, mode);
    if (typeof moved === 'string') {
      await response.discard();
      throw new RedirectError(
        subjectOf(first),
        `cannot follow a ${response.status} redirect: ${request.secrets.mask(moved)}`,
        chain,
      );
    }
    publishRedirect(attempt.call, () => ({ status: response.status, from, to: subjectOf(moved).url }));
    request = moved;
    attempt.call.log.lastHead = undefined;
    response = await next(request, attempt);
  }
  return response;
}

/** Follows redirects as the Fetch standard does, and sends no secrets to another origin. */
export function redirect(mode: Mode): Stage {
  return (request, outer, next) => {
    const attempt = outer.with({ maxRedirects: typeof mode === 'number' ? mode : 0 });
    return next(request, attempt).then((response) =>
      redirects(response, mode) ? followAll(request, response, mode, attempt, next) : response,
    );
  };
}
