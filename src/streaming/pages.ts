import { type Build, run } from '../call/run.js';
import type { Settings } from '../call/settings.js';
import { InvalidRequestError, RedirectError } from '../errors.js';
import { load } from '../load.js';
import { setHeader } from '../request/headers.js';
import { type HttpRequest, movedTo, urlOf, withoutBody } from '../request/http-request.js';
import { subjectOf } from '../request/secrets.js';
import { resolveSuppliedUrl } from '../request/url.js';
import { escapeRawUrl } from '../response/raw-headers.js';
import type { InMemoryResponse } from '../response/response.js';
import type { BufferedResponse } from '../response-types.js';
import { pipeline } from '../stages/pipeline.js';
import { checkOptions, describe, FUNCTION, kindOf, LIMIT } from '../values.js';
import { nextLinkIn } from './link-header.js';
import { withChange, withProblems } from './terminal.js';

/** The next page: a URL, which may be relative to this page's; a builder; or nothing, after the last page. */
export type NextPage<Builder> = string | URL | Builder | null | undefined | false;

/** Options of `paginate()`. */
export interface PageOptions<Builder> {
  /** Finds the next page, as from a cursor in the body. Default: the `Link` header's `rel="next"`. */
  readonly next?:
    | ((response: BufferedResponse) => NextPage<Builder> | Promise<NextPage<Builder>>)
    | undefined;
  /** Stops, without an error, after this many pages. Default: `Infinity`. */
  readonly maxPages?: number | undefined;
}

const MAX_CHAIN = 20;

function nextByLink(response: BufferedResponse): string | undefined {
  const target = nextLinkIn(response.headers.get('link') ?? '');
  return target && escapeRawUrl(target);
}

/** Cursors travel in the URL, in a header or in the body, so a page is known by all three. */
function fingerprintOf(request: HttpRequest): string {
  const headers = setHeader(request.headers, 'idempotency-key', undefined);
  const hash = load
    .crypto()
    .createHash('sha256')
    .update(`${request.method} ${urlOf(request)} ${headers}`);
  return hash.update(request.body?.bytes ?? '').digest('base64');
}

/** The same request at another URL. Once any link or redirect has left the origin, secrets stay behind for good. */
function following(request: HttpRequest, page: InMemoryResponse, url: URL): HttpRequest {
  const last = page.head().request;
  const asRedirected =
    last.method === request.method ? request : { ...withoutBody(request), method: last.method };
  return movedTo(asRedirected, url, last.isCrossOrigin);
}

export async function* readPages<Builder>(
  first: readonly [Settings, Build],
  options: PageOptions<Builder>,
  settingsAndBuildOf: (builder: unknown) => readonly [Settings, Build] | undefined,
): AsyncGenerator<BufferedResponse, void, undefined> {
  const problems: string[] = [];
  const rules = { next: FUNCTION, maxPages: LIMIT };
  const { next = nextByLink, maxPages = Infinity } = checkOptions('paginate()', options, rules, problems);
  const seen = new Set<string>();
  const chain: string[] = [];

  const remembered = (request: HttpRequest): HttpRequest => {
    if (chain.push(subjectOf(request).url) > MAX_CHAIN) chain.shift();
    const fingerprint = fingerprintOf(request);
    if (seen.has(fingerprint)) {
      throw new RedirectError(
        subjectOf(request),
        'the pages form a loop: this one was fetched before',
        chain,
      );
    }
    seen.add(fingerprint);
    return request;
  };

  let [settings, source] = first;
  let build = withProblems(source, problems);
  for (let count = 1; ; count++) {
    const page = await run(pipeline, settings, withChange(build, remembered), 'buffered');
    yield page;
    const found = count < maxPages && (await next(page));
    if (!found) return;

    const subject = subjectOf(page.head().request);
    if (typeof found === 'string' || kindOf(found) === 'URL') {
      const url = resolveSuppliedUrl(String(found), page.url);
      if (typeof url === 'string')
        throw new RedirectError(subject, `the link to the next page ${url}`, chain);
      build = withChange(source, (request) => following(request, page, url));
    } else {
      const given = settingsAndBuildOf(found);
      if (!given)
        throw new InvalidRequestError(subject, [`next() gave ${describe(found)}; give a URL or a builder`]);
      [settings, source] = given;
      build = source;
    }
  }
}
