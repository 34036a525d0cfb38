import { AsyncResource } from 'node:async_hooks';
import type { Attempt, Next, Stage, Terms } from '../../call/attempt.js';
import { isUnderWay } from '../../call/attempt.js';
import { publisher } from '../../call/diagnostics.js';
import type { RetryBudget } from '../../load-control/retry-budget.js';
import type { Progress } from '../../request/body/upload.js';
import { isListed } from '../../request/framing.js';
import { getHeader } from '../../request/headers.js';
import { type HttpRequest, hasIdempotencyKey, isSafe } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import type { ResponseHead } from '../../response/head/head.js';
import type { ReceivedResponse } from '../../response/response.js';
import { AbortError, isRequestError, wasTurnedAway } from '../../results/errors.js';
import { Countdown } from '../../runtime/countdown.js';
import { steadyNow } from '../../runtime/timers.js';
import type { HedgeOptions } from './policy.js';
import { HedgePolicy } from './policy.js';

/** Besides 5xx, the statuses that a server may give to only one of two identical requests. */
const INCONCLUSIVE = [401, 408, 409, 425, 429];

const publishHedge = publisher('reqwright:request:hedge');

/** The original request or its hedge. */
interface Contender {
  readonly attempt: Attempt;
  head?: ResponseHead;
  response?: ReceivedResponse;
  error?: unknown;
  /** This promise never rejects. */
  settled?: Promise<void>;
}

function canBeHedged(request: HttpRequest, methods: readonly string[]): boolean {
  // Digest auth sends a nonce count, and a server refuses a count that arrives out of order.
  const isDigest = /^digest /i.test(getHeader(request.headers, 'authorization') ?? '');
  // Idempotence is not enough: a losing PUT can arrive after the next write, and a second DELETE gets a 404.
  return (
    (isSafe(request) || hasIdempotencyKey(request) || isListed(request.method, methods)) &&
    !request.body?.oneShots.length &&
    !isDigest
  );
}

/** With two uploads at once, only the progress of the leading upload is reported. */
function furthestOnly(listener: (progress: Progress) => void): (progress: Progress) => void {
  let furthest = -1;
  return (progress) => {
    if (progress.bytes <= furthest) return undefined;
    furthest = progress.bytes;
    return listener(progress);
  };
}

/** A request and its hedge. The first to get a conclusive status wins, and the loser is cancelled. */
class Race {
  readonly #contenders: Contender[] = [];
  readonly #key: string;
  readonly #budget: RetryBudget | undefined;
  readonly #onUploadProgress: Attempt['onUploadProgress'];
  #winner: Contender | undefined;
  #countdown: Countdown | undefined;

  constructor(
    private readonly request: HttpRequest,
    private readonly attempt: Attempt,
    private readonly next: Next,
    private readonly policy: HedgePolicy,
  ) {
    this.#budget = attempt.call.settings.pool?.retryBudget;
    this.#key = policy.keyFor(request.method, request.origin, attempt.call.settings.template ?? '');
    this.#onUploadProgress = attempt.onUploadProgress && furthestOnly(attempt.onUploadProgress);
  }

  async run(): Promise<ReceivedResponse> {
    const { scope } = this.attempt;
    const context = new AsyncResource('reqwright');
    const delay = this.policy.begin(this.#key);
    // The countdown is started from within the transport, and so not in the caller's async context.
    const countdown =
      delay === undefined
        ? undefined
        : new Countdown(delay, () => context.runInAsyncScope(this.#hedge, this, delay));
    this.#countdown = countdown;
    const first = this.#send({ onMove: countdown && ((place) => countdown.run(isUnderWay(place))) });
    await first.settled;
    countdown?.stop();
    const second = this.#contenders[1];
    if (second) await this.#waitFor(second, first);

    const chosen = this.#winner ?? (second?.attempt.hasLeft ? this.#betterOf(first, second) : first);
    for (const contender of this.#contenders) {
      if (contender !== chosen) await contender.response?.discard();
      if (contender.attempt.scope.isEmpty) scope.remove(contender.attempt.scope);
    }
    if (chosen.head && !this.#winner) this.attempt.reportHead(chosen.head);
    if (chosen.head) this.attempt.call.log.noteHead(chosen.head);
    scope.throwIfOver();
    if (chosen.response) return chosen.response;
    throw chosen.error;
  }

  /** The milliseconds since the first request left all queues. */
  get #elapsed(): number {
    return steadyNow() - this.attempt.beganAt;
  }

  // Chooses the result when neither request has won. The response to a write's hedge may only reflect the first
  // request, so the hedge is chosen only if the first request got a 409, which shows that the hedge overtook it.
  #betterOf(first: Contender, second: Contender): Contender {
    const prefersSecond = isSafe(this.request)
      ? !first.response && second.response
      : first.head?.status === 409;
    return prefersSecond ? second : first;
  }

  /** A read with a response or a retry to fall back on waits for its hedge only as long as the first request took. */
  async #waitFor(second: Contender, first: Contender): Promise<void> {
    const giveUp = () => this.#winner || this.#cancel(second);
    const hasFallback = isSafe(this.request) && (first.response || this.attempt.hasRetryLeft);
    const timer = hasFallback ? setTimeout(giveUp, this.#elapsed) : undefined;
    await second.settled;
    clearTimeout(timer);
  }

  #cancel(loser: Contender | undefined): void {
    loser?.attempt.scope.cancel(
      new AbortError(subjectOf(this.request), new Error('Another request was faster')),
    );
  }

  #send(terms: Terms): Contender {
    const attempt = this.attempt.with({
      ...terms,
      scope: this.attempt.scope.branch(),
      onUploadProgress: this.#onUploadProgress,
      onHead: (head) => this.#onHead(contender, head),
    });
    const contender: Contender = { attempt };
    this.#contenders.push(contender);
    contender.settled = this.next(this.request, attempt).then(
      (response) => void Object.assign(contender, { response }),
      (error) => void Object.assign(contender, { error }),
    );
    return contender;
  }

  #hedge(delay: number): void {
    const { attempt, policy, request } = this;
    if (attempt.scope.isOver || !policy.canSpend || this.#budget?.spend(request.origin) === false) return;
    policy.spend();
    publishHedge(attempt.call, () => ({ delay }));
    const hedge = this.#send({ isHedge: true });
    hedge.settled?.then(() => {
      if (!isRequestError(hedge.error) || !wasTurnedAway(hedge.error)) return;
      policy.refund();
      this.#budget?.earn(request.origin, 1);
    });
  }

  /** Returns true for the winner's head, which is the only head that the stages above see at once. */
  #onHead(contender: Contender, head: ResponseHead): boolean {
    contender.head = head;
    this.#countdown?.stop();
    const { status } = head;
    // A 4xx for a write is inconclusive, because the other copy may already have done the work.
    const canWin = status < 400 || (isSafe(this.request) && status < 500 && !INCONCLUSIVE.includes(status));
    if (this.#winner || !canWin) return false;
    this.#winner = contender;
    // If the hedge won, the first request would have taken at least this long.
    this.policy.record(this.#key, this.#elapsed);
    this.#cancel(this.#contenders.find((other) => other !== contender));
    return true;
  }
}

/** Sends a second request if the first is slow to answer, where arriving twice does no harm. */
export function hedgeStage(options: HedgeOptions): Stage {
  const [policy, methods] = [new HedgePolicy(options), [...(options.methods ?? [])]];
  return (request, attempt, next) =>
    canBeHedged(request, methods) ? new Race(request, attempt, next, policy).run() : next(request, attempt);
}
