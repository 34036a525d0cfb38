import type { Call, Next, Stage } from '../call/call.js';
import { publishHedge } from '../call/diagnostics.js';
import { Scope } from '../call/scope.js';
import { AbortError } from '../errors.js';
import type { Progress } from '../request/body/upload.js';
import { getHeader } from '../request/headers.js';
import { type ArrivedHead, type HttpRequest, isIdempotent } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { HedgePolicy } from '../resilience/hedge-policy.js';
import type { CallLog } from '../response/call-log.js';
import type { ReceivedResponse } from '../response/response.js';
import { PausableTimer, steadyNow } from '../timers.js';

/** Besides 5xx, what a server may answer to one of two equal requests and not to the other. */
const NOT_GOOD = [401, 408, 409, 425, 429];

/** One of the two requests. */
interface Contender {
  readonly scope: Scope;
  answer?: Pick<CallLog, 'connectedAt' | 'headersAt'> & { readonly head: ArrivedHead };
  response?: ReceivedResponse;
  error?: unknown;
  /** Never rejects. */
  settled?: Promise<unknown>;
}

function canBeHedged(request: HttpRequest): boolean {
  // A Digest answer holds a count, which a server takes only once.
  const isDigest = /^digest /i.test(getHeader(request.headers, 'authorization') ?? '');
  return isIdempotent(request) && !request.body?.oneShots.length && !isDigest;
}

/** With two uploads at once, the listener hears of whichever is further. */
function withOneUploadProgress(call: Call): Call {
  const listener = call.settings.onUploadProgress;
  if (!listener) return call;
  let furthest = -1;
  const onUploadProgress = (progress: Progress) => {
    if (progress.bytes <= furthest) return undefined;
    furthest = progress.bytes;
    return listener(progress);
  };
  return call.withSettings({ onUploadProgress });
}

/** A request and its hedge. The first to get good headers wins, and the other is cancelled. */
class Race {
  readonly #contenders: Contender[] = [];
  readonly #key: string;
  #winner: Contender | undefined;
  #timer: PausableTimer | undefined;
  #startedAt = steadyNow();

  constructor(
    private readonly request: HttpRequest,
    private readonly call: Call,
    private readonly scope: Scope,
    private readonly next: Next,
    private readonly policy: HedgePolicy,
  ) {
    this.#key = `${request.method} ${request.origin} ${call.settings.template?.split('?', 1)[0] ?? ''}`;
  }

  async run(): Promise<ReceivedResponse> {
    const { call, scope } = this;
    const delay = this.policy.begin(this.#key);
    const first = this.#add();
    if (delay !== undefined) this.#timer = new PausableTimer(() => this.#hedge(delay), delay);
    first.scope.clock = {
      pause: () => {
        this.#timer?.pause();
        scope.clock?.pause();
      },
      resume: () => {
        this.#startedAt = steadyNow();
        this.#timer?.resume();
        scope.clock?.resume();
      },
    };
    await this.#send(first);
    this.#timer?.stop();
    const second = this.#contenders[1];
    if (second) await this.#waitFor(second, first);

    const chosen = this.#winner ?? this.#contenders.find(({ response }) => response) ?? first;
    for (const contender of this.#contenders) {
      if (contender !== chosen) await contender.response?.discard();
      scope.requestsSent += contender.scope.requestsSent;
      if (contender.scope.isEmpty) scope.remove(contender.scope);
    }
    if (chosen.answer) {
      const { head, ...timings } = chosen.answer;
      Object.assign(call.log, timings, { status: head.status });
      this.request.onResponseHead?.(head);
    }
    scope.throwIfOver();
    if (chosen.response) return chosen.response;
    throw chosen.error;
  }

  /** Where there is an answer to give or a retry to make, the hedge gets as long again as the first took. */
  async #waitFor(second: Contender, first: Contender): Promise<void> {
    const giveUp = () => this.#winner || this.#cancel(second);
    const hasOtherWay = first.response || this.call.settings.retry;
    const timer = hasOtherWay ? setTimeout(giveUp, steadyNow() - this.#startedAt) : undefined;
    await second.settled;
    clearTimeout(timer);
  }

  #cancel(loser: Contender | undefined): void {
    loser?.scope.cancel(new AbortError(subjectOf(this.request), new Error('Another request was faster')));
  }

  #add(): Contender {
    const contender = { scope: new Scope() };
    this.scope.add(contender.scope);
    this.#contenders.push(contender);
    return contender;
  }

  #send(contender: Contender): Promise<unknown> {
    const onResponseHead = (head: ArrivedHead) => this.#onHead(contender, head);
    contender.settled = this.next({ ...this.request, onResponseHead }, this.call, contender.scope).then(
      (response) => Object.assign(contender, { response }),
      (error) => Object.assign(contender, { error }),
    );
    return contender.settled;
  }

  #hedge(delay: number): void {
    const { call, policy, request } = this;
    if (this.scope.isOver || !policy.canSpend) return;
    if (call.settings.pool?.retryBudget?.spend(request.origin) === false) return;
    policy.spend();
    const second = this.#add();
    second.scope.isHedge = true;
    publishHedge(call, delay);
    this.#send(second);
  }

  #onHead(contender: Contender, head: ArrivedHead): void {
    const { connectedAt, headersAt } = this.call.log;
    contender.answer = { connectedAt, headersAt, head };
    this.#timer?.stop();
    if (this.#winner || head.status >= 500 || NOT_GOOD.includes(head.status)) return;
    this.#winner = contender;
    // If the hedge won, the first request would have taken at least this long.
    this.policy.record(this.#key, steadyNow() - this.#startedAt);
    this.#cancel(this.#contenders.find((other) => other !== contender));
  }
}

/** Sends a second request if the first is slow to answer, where arriving twice does no harm. */
export const hedge: Stage = (request, call, scope, next) => {
  if (!canBeHedged(request)) return next(request, call, scope);
  return new Race(
    request,
    withOneUploadProgress(call),
    scope,
    next,
    call.settings.hedge as HedgePolicy,
  ).run();
};
