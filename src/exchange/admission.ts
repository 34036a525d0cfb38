import { AsyncResource } from 'node:async_hooks';
import type { Attempt, Credentials } from '../call/attempt.js';
import type { Culprit, Outcome, Step } from '../call/gate.js';
import { countWaiting } from '../call/token-calls.js';
import type { Ticket } from '../load-control/queue.js';
import { getHeader } from '../request/headers.js';
import { endpointOf, type HttpRequest } from '../request/http-request.js';
import type { ResponseHead } from '../response/head/head.js';
import { isRequestError } from '../results/errors.js';
import { inMicrotask, steadyNow } from '../runtime/timers.js';
import type { Admitter } from '../transport/handler.js';

/** A renewal of credentials that takes fewer milliseconds than this has not waited for a token request. */
const QUICK_RENEWAL = 2;
/** A renewal that takes longer may be waiting for a token request that the queues did not recognise as such. */
const STALLED_RENEWAL = 250;
/** The longest time for which a renewal may hold a permit and a connection. */
const MAX_RENEWAL = 1000;
/** Without a limit on yields, a provider that fetches a new token each time would cause a livelock. */
const MAX_YIELDS = 2;

/** The part of an exchange that an admission controls. */
export interface Sender {
  /** The cause of the exchange's failure, if that is the caller's code or a lost connection. */
  readonly culprit: Culprit | undefined;
  replaceRequest(request: HttpRequest): void;
  /** Releases the connection without having used it. */
  withdraw(): void;
  /** Asks the transport for a connection. */
  transmit(ticket: Admission): void;
  cancel(error: unknown): unknown;
}

const haveSameRoute = (one: HttpRequest, other: HttpRequest) =>
  one.origin === other.origin && getHeader(one.headers, 'host') === getHeader(other.headers, 'host');

/**
 * Decides when a request is sent. The request waits at its attempt's gates and then for a connection; holding both is
 * its turn. `admit()` then checks the gates again, and renews credentials that the wait has outdated.
 */
export class Admission implements Admitter {
  rank: Ticket['rank'];
  readonly auth: Ticket['auth'];
  readonly queues: Ticket['queues'] = [];
  backlogEndsAt = 0;
  readonly hasConditions: boolean;
  sender: Sender | undefined;
  /** The caller's async context. A connection's callbacks run in the context of the call that opened it. */
  readonly context = new AsyncResource('reqwright');
  #endpoint: string | undefined;
  #holdsTurn = false;
  #yields = 0;
  /** The last renewal: the credentials' age at that point, when the renewal ended, and how long it took. */
  #renewal = { age: 0, at: -Infinity, took: 0 };

  constructor(
    public request: HttpRequest,
    private readonly attempt: Attempt,
  ) {
    this.rank = attempt.call.fetchesCredentials ? 'urgent' : 'new';
    this.auth = attempt.call.settings.auth;
    this.hasConditions = attempt.gates.length > 0 || attempt.credentials !== undefined;
  }

  get deadline(): number {
    return this.attempt.deadline;
  }

  get isHedge(): boolean {
    return this.attempt.isHedge;
  }

  get timeLimit(): number {
    return this.attempt.timeLimit;
  }

  get endpoint(): string {
    const { method, path } = this.request;
    const { template } = this.attempt.call.settings;
    this.#endpoint ??= endpointOf(method, template?.includes('{') ? template : path);
    return this.#endpoint;
  }

  /** Waits until each gate has let the request in, and then calls `proceed`. */
  enter(proceed: () => void, fail: (error: unknown) => void): void {
    const giveUp = (error: unknown) => {
      this.leave();
      fail(error);
    };
    try {
      this.attempt.scope.throwIfOver();
      for (const gate of this.attempt.gates) {
        const turn = gate.enter(this);
        if (!turn) continue;
        const enterAgain = () => {
          // If another gate has closed meanwhile, the request must not hold a permit while it waits there.
          if (this.#delay('connect') === Infinity) this.#giveBackTurn();
          this.enter(proceed, fail);
        };
        this.attempt.wait('gate', turn).then(enterAgain, giveUp);
        return;
      }
      this.#holdsTurn = true;
      proceed();
    } catch (error) {
      giveUp(error);
    }
  }

  admit(step: Step, proceed: () => void): void {
    const { attempt } = this;
    if (attempt.scope.isOver) return;
    const admitAgain = () => (this.#holdsTurn ? this.admit(step, proceed) : this.#queueAgain());
    attempt.moveTo('stages');
    const outdated = this.#outdatedCredentials();
    // Renew before waiting for the rate limit. Otherwise the renewal's time would be added to each interval.
    const delay = this.#delay(outdated ? 'connect' : step);
    if (delay === Infinity) {
      this.#giveBackTurn();
      this.#queueAgain();
    } else if (delay > 0) {
      attempt.wait('gate', attempt.scope.sleep(Math.ceil(delay))).then(admitAgain, this.#fail);
    } else if (outdated) {
      this.context.runInAsyncScope(this.#renew, this, outdated).then(admitAgain, this.#fail);
    } else {
      for (const gate of attempt.gates) gate.claim(step);
      if (step === 'send') this.#renewal.at = -Infinity;
      proceed();
    }
  }

  reportHead(head: ResponseHead): void {
    const { attempt } = this;
    const report = () => {
      for (const gate of attempt.gates) gate.onHead?.(head);
      attempt.reportHead(head);
    };
    // Gates and a cookie jar may run the user's code, which must run in the caller's async context.
    if (this.hasConditions) this.context.runInAsyncScope(report);
    else report();
  }

  /** Reports the latency to the queues and the outcome to the gates. An error thrown by a gate fails the call. */
  reportOutcome(outcome: Outcome): void {
    const { gates, beganAt } = this.attempt;
    const hasTimedOut =
      'error' in outcome && isRequestError(outcome.error) && outcome.error.code === 'TIMEOUT';
    // Errors other than timeouts are often quick, and would distort the latency estimate.
    if (beganAt > 0 && (hasTimedOut || ('response' in outcome && outcome.response.status < 400)))
      for (const passage of this.queues) passage.queue.recordEnd(this, passage, hasTimedOut);
    if (gates.length === 0) return;
    this.context.runInAsyncScope(() => {
      for (const gate of gates) gate.onOutcome?.(outcome, this.sender?.culprit);
    });
  }

  /** Releases whatever the request holds at the gates. */
  leave(): void {
    this.#holdsTurn = false;
    for (const gate of this.attempt.gates) gate.leave();
  }

  yieldTurn(): boolean {
    if (!this.#holdsTurn) return false;
    this.#holdsTurn = false;
    this.#yields++;
    // The release is deferred, because the calling queue is in the middle of adding a request.
    inMicrotask(() => this.#giveBackTurn());
    return true;
  }

  countWaiting(change: 1 | -1): void {
    countWaiting(change);
  }

  readonly #fail = (error: unknown): void => void this.sender?.cancel(error);

  #delay(step: Step): number {
    return this.attempt.gates.reduce((longest, gate) => Math.max(longest, gate.delay(step)), 0);
  }

  #giveBackTurn(): void {
    if (this.rank === 'new') this.rank = 'returning';
    this.sender?.withdraw();
    this.leave();
  }

  #queueAgain(): void {
    this.context.runInAsyncScope(this.enter, this, () => this.sender?.transmit(this), this.#fail);
  }

  #outdatedCredentials(): Credentials | undefined {
    const { credentials } = this.attempt;
    const { age, at, took } = this.#renewal;
    // A request that yielded to a token request has a new token. Other requests are not signed again within twice the
    // last signing time, because a slow signer would otherwise cause a livelock.
    const hasFetchedToken = this.#yields > 0 && took >= QUICK_RENEWAL;
    const grace = hasFetchedToken ? MAX_RENEWAL : Math.min(2 * took, MAX_RENEWAL);
    return !credentials || credentials.age.count === age || steadyNow() - at < grace
      ? undefined
      : credentials;
  }

  /** The request keeps its turn while it renews, unless a token request needs that turn or the renewal stalls. */
  async #renew(credentials: Credentials): Promise<void> {
    const { attempt, request } = this;
    const startedAt = steadyNow();
    const mayYield = this.#yields < MAX_YIELDS;
    // Without an auth scheme only cookies are renewed, which needs no token request.
    const queues = mayYield && this.auth.length > 0 ? this.queues.map(({ queue }) => queue) : [];
    let timer: NodeJS.Timeout | undefined;
    const givingUp = new Promise<HttpRequest>((leaveWith) => {
      const onStalled = () => {
        if (!mayYield) return leaveWith(request);
        this.yieldTurn();
        for (const queue of queues) queue.promoteOtherAuth(this);
      };
      timer = setTimeout(onStalled, queues.length > 0 ? STALLED_RENEWAL : MAX_RENEWAL);
    });
    const ends = queues.map((queue) => queue.noteRenewal(this));
    try {
      const renewed = await Promise.race([attempt.scope.race(credentials.renew(attempt)), givingUp]);
      const at = steadyNow();
      this.request = { ...renewed, needsHttp1: request.needsHttp1 };
      this.#renewal = { age: credentials.age.count, at, took: at - startedAt };
      this.sender?.replaceRequest(this.request);
      if (!haveSameRoute(request, renewed)) this.yieldTurn();
    } finally {
      clearTimeout(timer);
      for (const end of ends) end();
    }
  }
}
