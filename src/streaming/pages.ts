import type { Scope } from '../call/scope.js';
import { escapeRawUrl } from '../response/head/raw-headers.js';
import type { BufferedResponse } from '../results/responses.js';
import { makeCall } from '../stages/pipeline.js';
import { BOOLEAN, checkOptions, FUNCTION, LIMIT } from '../util/values.js';
import { nextLinkIn } from './link-header.js';
import { following, resolveNext, type Source, type SourceOf } from './next-request.js';
import { PageHistory } from './page-history.js';
import { withChange, withProblems } from './terminal.js';

/** The next page: a URL, which may be relative to this page's; a builder; or nothing, after the last page. */
export type NextPage<Builder> = string | URL | Builder | null | undefined | false;

/** Options of `paginate()`. */
export interface PageOptions<Builder> {
  /**
   * Returns the next page's URL or builder, or nothing after the last page. Default: the `rel="next"` link in the
   * `Link` header.
   */
  readonly next?:
    | ((response: BufferedResponse) => NextPage<Builder> | Promise<NextPage<Builder>>)
    | undefined;
  /** Stops, without an error, after this many pages. Default: `Infinity`. */
  readonly maxPages?: number | undefined;
  /** Allows the same request to be sent again, as a scroll API needs. Default: `false`, so a repeat fails as a loop. */
  readonly allowRepeats?: boolean | undefined;
}

function nextByLink(response: BufferedResponse): string | undefined {
  const target = nextLinkIn(response.headers.get('link') ?? '');
  return target && escapeRawUrl(target);
}

export async function* readPages<Builder>(
  first: Source,
  options: PageOptions<Builder>,
  sourceOf: SourceOf,
  loop: Scope,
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
    const page = await makeCall(
      settings,
      withChange(build, (request) => history.add(request)),
      'buffered',
      { parent: loop },
    );
    history.checkSent();
    yield page;
    const found = count < maxPages && (await loop.race(next(page)));
    if (!found) return;

    const target = resolveNext(found, page, sourceOf, 'the link to the next page', history.chain);
    if ('href' in target) {
      build = withChange(source, (request) => following(request, page, target));
    } else {
      [settings, source] = target;
      build = source;
    }
  }
}
