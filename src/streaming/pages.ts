import { type Build, run } from '../call/run.js';
import type { Settings } from '../call/settings.js';
import { InvalidRequestError, RedirectError } from '../errors.js';
import { type HttpRequest, movedTo, withoutBody } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { resolveSuppliedUrl } from '../request/url.js';
import { escapeRawUrl } from '../response/raw-headers.js';
import type { InMemoryResponse } from '../response/response.js';
import type { BufferedResponse } from '../response-types.js';
import { pipeline } from '../stages/pipeline.js';
import { BOOLEAN, checkOptions, describe, FUNCTION, kindOf, LIMIT } from '../values.js';
import { nextLinkIn } from './link-header.js';
import { PageHistory } from './page-history.js';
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
  /** Lets `next` give the same request again, as a scroll API needs. Default: `false`, which takes that for a loop. */
  readonly allowRepeats?: boolean | undefined;
}

function nextByLink(response: BufferedResponse): string | undefined {
  const target = nextLinkIn(response.headers.get('link') ?? '');
  return target && escapeRawUrl(target);
}

/** The same request at another URL. Once any link or redirect has left the origin, secrets stay behind for good. */
function following(request: HttpRequest, page: InMemoryResponse, url: URL): HttpRequest {
  const last = page.head().request;
  const asRedirected =
    last.method === request.method ? request : { ...withoutBody(request), method: last.method };
  // Where middleware sent the credentials to another origin, that one may have them again.
  const origin = url.origin === last.origin ? last.origin : request.origin;
  // A link can hold a secret that only the page before had, such as a provider's token.
  request.secrets.note(last);
  return movedTo({ ...asRedirected, origin }, url, last.isCrossOrigin);
}

export async function* readPages<Builder>(
  first: readonly [Settings, Build],
  options: PageOptions<Builder>,
  settingsAndBuildOf: (builder: unknown) => readonly [Settings, Build] | undefined,
): AsyncGenerator<BufferedResponse, void, undefined> {
  const problems: string[] = [];
  const rules = { next: FUNCTION, maxPages: LIMIT, allowRepeats: BOOLEAN };
  const {
    next = nextByLink,
    maxPages = Infinity,
    allowRepeats = false,
  } = checkOptions('paginate()', options, rules, problems);
  const history = new PageHistory(allowRepeats);

  let [settings, source] = first;
  let build = withProblems(source, problems);
  for (let count = 1; ; count++) {
    const page = await run(
      pipeline,
      settings,
      withChange(build, (request) => history.add(request)),
      'buffered',
    );
    history.checkSent();
    yield page;
    const found = count < maxPages && (await next(page));
    if (!found) return;

    const subject = subjectOf(page.head().request);
    if (typeof found === 'string' || kindOf(found) === 'URL') {
      const url = resolveSuppliedUrl(String(found), page.url);
      if (typeof url === 'string')
        throw new RedirectError(
          subject,
          `the link to the next page ${page.head().request.secrets.mask(url)}`,
          history.chain,
        );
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
