import { CallLog } from '../../call/call-log.js';
import { CallScope } from '../../call/call-scope.js';
import { DEFAULT_TOTAL_TIMEOUT, type Settings } from '../../call/settings.js';
import { forbidsBody } from '../../request/framing.js';
import { getHeader, withoutHeaders } from '../../request/headers.js';
import { type HttpRequest, urlOf, withoutBody } from '../../request/http-request.js';
import { type PreparedRequest, UNWRAP, WRAP } from '../../request/prepared-request.js';
import type { Secrets } from '../../request/secrets/secrets.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import type { ResponseHead } from '../../response/head/head.js';
import { retryAfterOf } from '../../response/head/rate-limit.js';
import type { InMemoryResponse } from '../../response/response.js';
import { isRequestError, RedirectError, TimeoutError } from '../../results/errors.js';
import type { BufferedResponse } from '../../results/responses.js';
import { steadyNow } from '../../runtime/timers.js';
import { makeCall } from '../../stages/pipeline.js';
import { checkOptions, DELAY, FUNCTION, MAX_DELAY } from '../../util/values.js';
import { following, resolveNext, type Source, type SourceOf } from '../next-request.js';
import type { NextPage } from '../pages.js';
import { withProblems } from '../terminal.js';
import { JobConventions } from './conventions.js';

/** Options of `poll()`. */
export interface PollOptions<Builder> {
  /**
   * Tells whether the job has ended. It sees each response, also the first. Default: the status is not 202, or at an
   * Azure status address the body's `status` is final.
   */
  readonly until?: ((response: BufferedResponse) => boolean | Promise<boolean>) | undefined;
  /** The first wait in milliseconds, which doubles each time. `Retry-After` overrides it. Default: 500. */
  readonly delay?: number | undefined;
  /** The longest wait between two requests, in milliseconds. Default: 5000, or `delay` if that is longer. */
  readonly maxDelay?: number | undefined;
  /**
   * Says where to ask about the job next: return a URL to GET, or a builder to send. Default, also if it returns
   * nothing: the `Location`, `Operation-Location`, `Azure-AsyncOperation` or `Content-Location` header, or else the last GET again.
   */
  readonly next?:
    | ((response: BufferedResponse) => NextPage<Builder> | Promise<NextPage<Builder>>)
    | undefined;
}

const RULES = { until: FUNCTION, delay: DELAY, maxDelay: DELAY, next: FUNCTION };
const DEFAULT_DELAY = 500;
const DEFAULT_MAX_DELAY = 5000;
/** The least time that the last request is given, and the least wait before it. */
const LAST_REQUEST_TIME = 250;

/** RFC 7240 section 4.1. Each such request starts a job, even a GET. */
const asksForJob = ({ headers }: HttpRequest) => /respond-async/i.test(getHeader(headers, 'prefer') ?? '');

/** The key, the conditions and the wish for a job were meant for the request that began the job. */
function asStatusRequest(request: HttpRequest): HttpRequest {
  const plain = withoutBody(request);
  const headers = withoutHeaders(
    plain.headers,
    (name) =>
      name === 'idempotency-key' || name.startsWith('if-') || (name === 'prefer' && asksForJob(request)),
  );
  return { ...plain, headers, method: 'GET' };
}

/** One job. Each of its requests is a call of its own, and this holds what spans them: the time limit and signals. */
class Poll {
  readonly #scope: CallScope;
  readonly #first: HttpRequest;
  readonly #limit: number;
  readonly #endsAt: number;
  readonly #conventions: JobConventions;
  #lastHead: ResponseHead | undefined;
  /** The secrets of the builder's request, and those that the job's present address may hold besides. */
  #secrets: { readonly ofBuilder: Secrets; readonly ofAddress: Secrets };

  constructor(
    private settings: Settings,
    private prepared: PreparedRequest,
    private readonly options: PollOptions<unknown>,
    private readonly sourceOf: SourceOf,
  ) {
    this.#first = prepared[UNWRAP]();
    this.#secrets = { ofBuilder: this.#first.secrets, ofAddress: this.#first.secrets };
    this.#scope = new CallScope({ ...settings, auth: [] }, this.#first);
    this.#limit = Math.min(settings.timeouts.total ?? DEFAULT_TOTAL_TIMEOUT, settings.deadline - Date.now());
    this.#endsAt = steadyNow() + this.#limit;
    this.#conventions = new JobConventions(options.until !== undefined);
  }

  async run(): Promise<InMemoryResponse> {
    const scope = this.#scope;
    const onTimeout = () => scope.cancel(this.#timedOut(' when it was last asked about'));
    const timer =
      this.#limit > 0 && this.#limit <= MAX_DELAY ? setTimeout(onTimeout, this.#limit) : undefined;
    try {
      return await scope.hold(() => this.#askUntilDone());
    } catch (error) {
      throw isRequestError(error) ? new CallLog(scope.startedAt, false).stamp(error, this.#lastHead) : error;
    } finally {
      clearTimeout(timer);
    }
  }

  async #askUntilDone(): Promise<InMemoryResponse> {
    const { until, delay = DEFAULT_DELAY } = this.options;
    const { maxDelay = Math.max(DEFAULT_MAX_DELAY, delay) } = this.options;
    const scope = this.#scope;
    const terms = { parent: scope, deadline: this.#endsAt };
    // A second copy of the first request would start a second job.
    const { retry } = this.settings;
    let settings: Settings = {
      ...this.settings,
      hedge: undefined,
      retry: retry && { ...retry, startsJob: true },
    };
    for (let wait = Math.min(delay, maxDelay); ; wait = Math.min(2 * wait, maxDelay)) {
      const sentAt = steadyNow();
      const response = await makeCall(settings, () => this.prepared, 'buffered', terms);
      const took = steadyNow() - sentAt;
      this.#lastHead = response.head();
      if (
        until ? await scope.runHook(scope, async () => until(response)) : this.#conventions.hasEnded(response)
      )
        return response;
      await scope.runHook(scope, () => this.#chooseNext(response));
      // A stored answer would hide the job's progress.
      settings = { ...this.settings, cache: undefined };
      const stated = retryAfterOf(response.head().rawHeaders);
      if (stated && (stated > MAX_DELAY || steadyNow() + stated >= this.#endsAt))
        throw this.#timedOut(`; the server asks to wait another ${Math.round(stated)} ms`);
      await scope.sleep(stated ?? this.#fitted(wait, took));
    }
  }

  /** Cuts a wait so that one more request fits, as the job may end during a wait that outlasts the time limit. */
  #fitted(wait: number, lastRequestTook: number): number {
    const spare = this.#endsAt - steadyNow() - Math.max(2 * lastRequestTook, LAST_REQUEST_TIME);
    return spare >= LAST_REQUEST_TIME ? Math.min(wait, Math.floor(spare)) : wait;
  }

  async #chooseNext(response: InMemoryResponse): Promise<void> {
    const request = this.prepared[UNWRAP]();
    const subject = subjectOf(request);
    // After a 303, it is the GET that is repeated.
    const seeOther = response.head().request.method !== request.method && response.url;
    const found = (await this.options.next?.(response)) || this.#conventions.addressIn(response) || seeOther;
    if (!found && !forbidsBody(request.method)) {
      const what = `the ${response.status} answer has no Location to poll; give poll() a next() that finds the job`;
      throw new RedirectError(subject, what, [subject.url]);
    }
    const target = found
      ? resolveNext(found, response, this.sourceOf, "the job's address", [subject.url])
      : undefined;
    this.#conventions.noteNext(response, target && ('href' in target ? target : 'builder'));
    if (target && !('href' in target)) {
      [this.settings, this.prepared] = [target[0], target[1]()];
      const { secrets } = this.prepared[UNWRAP]();
      this.#secrets = { ofBuilder: secrets, ofAddress: secrets };
    } else {
      const next = target ? asStatusRequest(following(request, response, target)) : request;
      if (urlOf(next) !== urlOf(request)) {
        this.#secrets = { ...this.#secrets, ofAddress: this.#secrets.ofBuilder.fork() };
        this.#secrets.ofAddress.note(response.head().request);
      }
      // Each request learns its secrets apart. Otherwise a token that changes would be kept once for each poll.
      this.prepared = this.prepared[WRAP]({ ...next, secrets: this.#secrets.ofAddress.fork() });
    }
  }

  #timedOut(more: string): TimeoutError {
    const error = new TimeoutError(subjectOf(this.#first), 'total', Math.round(this.#limit));
    error.message += `, and the job had not ended${more}${this.#conventions.hint}`;
    return error;
  }
}

export async function poll<Builder>(
  [settings, build]: Source,
  given: PollOptions<Builder>,
  sourceOf: SourceOf,
): Promise<InMemoryResponse> {
  const problems: string[] = [];
  const options = checkOptions('poll()', given, RULES, problems);
  return await new Poll(settings, withProblems(build, problems)(), options, sourceOf).run();
}
