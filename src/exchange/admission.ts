import { AsyncResource } from 'node:async_hooks';
import type { Attempt, Credentials } from '../call/attempt.js';
import type { Culprit, Outcome, Step } from '../call/gate.js';
import type { Ticket } from '../load-control/queue.js';
import { getHeader } from '../request/headers.js';
import { endpointOf, type HttpRequest } from '../request/http-request.js';
import type { ResponseHead } from '../response/head/head.js';
import { isRequestError } from '../results/errors.js';
import { inMicrotask, steadyNow } from '../runtime/timers.js';
import type { Admitter } from '../transport/handler.js';

/** A renewal that is quicker than this has not waited for a token request. */
const QUICK_RENEWAL = 2;
/** A longer renewal may be waiting for a token request that was begun elsewhere, and that no queue knows as one. */
const STALLED_RENEWAL = 250;
/** No renewal keeps a permit and a connection for longer. */
const MAX_RENEWAL = 1000;
/** Without this limit, a provider that fetches a new token each time would cause a livelock. */
const MAX_YIELDS = 2;

/** What an admission needs of the exchange that it lets out. */
export interface Sender {
  /** What brought its failure about, where that is not the request's own fate at the upstream. */
  readonly culprit: Culprit | undefined;
  /** Takes the request with its renewed credentials. */
  replaceRequest(request: HttpRequest): void;
  /** Gives the connection back unused. */
  withdraw(): void;
  /** Asks for a connection. */
  transmit(ticket: Admission): void;
  cancel(error: unknown): unknown;
}

const haveSameRoute = (one: HttpRequest, other: HttpRequest) =>
  one.origin === other.origin && getHeader(one.headers, 'host') === getHeader(other.headers, 'host');

/**
 * The one place where a request is let out. The request first waits at its attempt's gates, and then for a
 * connection. With that at hand, `admit()` asks the gates again and renews credentials that a wait has outdated.
 */
export class Admission implements Admitter {
  rank: Ticket['rank'];
  readonly auth: Ticket['auth'];
  readonly queues: Ticket['queues'] = [];
  backlogEndsAt = 0;
  readonly hasConditions: boolean;
  sender: Sender | undefined;
  /** The caller's context. A connection calls back in that of the call which opened it. */
  readonly context = new AsyncResource('reqwright');
  #endpoint: string | undefined;
  #isHolding = false;
  #yields = 0;
  /** The age of the credentials when this request last renewed them, when that was, and how long it took. */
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

  get isSpare(): boolean {
    return this.attempt.isSpare;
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
          // A request that has to wait at another gate by now must hold nothing meanwhile.
          if (this.#delay('connect') === Infinity) this.#stepBack();
          this.enter(proceed, fail);
        };
        this.attempt.wait('gate', turn).then(enterAgain, giveUp);
        return;
      }
      this.#isHolding = true;
      proceed();
    } catch (error) {
      giveUp(error);
    }
  }

  admit(step: Step, proceed: () => void): void {
    const { attempt } = this;
    if (attempt.scope.isOver) return;
    const admitAgain = () => (this.#isHolding ? this.admit(step, proceed) : this.#queueAgain());
    attempt.moveTo('stages');
    const outdated = this.#outdatedCredentials();
    // The rate is waited for last, or the time of a renewal would be added to each interval.
    const delay = this.#delay(outdated ? 'connect' : step);
    if (delay === Infinity) {
      this.#stepBack();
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
    // Gates and a cookie jar may run the user's code, which is owed the caller's context.
    if (this.hasConditions) this.context.runInAsyncScope(report);
    else report();
  }

  /** Tells the queues how long the request took, and the gates how it went. What a gate throws fails the call. */
  reportOutcome(outcome: Outcome): void {
    const { gates, beganAt } = this.attempt;
    const hasTimedOut =
      'error' in outcome && isRequestError(outcome.error) && outcome.error.code === 'TIMEOUT';
    // A quick failure says nothing of how long an answer takes.
    if (beganAt > 0 && (hasTimedOut || ('response' in outcome && outcome.response.status < 400)))
      for (const passage of this.queues) passage.queue.recordEnd(this, passage, hasTimedOut);
    if (gates.length === 0) return;
    this.context.runInAsyncScope(() => {
      for (const gate of gates) gate.onOutcome?.(outcome, this.sender?.culprit);
    });
  }

  /** Gives back what the request holds at the gates. */
  leave(): void {
    this.#isHolding = false;
    for (const gate of this.attempt.gates) gate.leave();
  }

  yieldTurn(): boolean {
    if (!this.#isHolding) return false;
    this.#isHolding = false;
    this.#yields++;
    // Not at once, as the queue that asks for this is in the middle of adding a request.
    inMicrotask(() => this.#stepBack());
    return true;
  }

  readonly #fail = (error: unknown): void => void this.sender?.cancel(error);

  #delay(step: Step): number {
    return this.attempt.gates.reduce((longest, gate) => Math.max(longest, gate.delay(step)), 0);
  }

  #stepBack(): void {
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
    // A request that has yielded to a token request has only just got its token. Any other is not signed again within
    // twice the last signing time, because a slow signer would otherwise cause a livelock.
    const hasFetchedToken = this.#yields > 0 && took >= QUICK_RENEWAL;
    const grace = hasFetchedToken ? MAX_RENEWAL : Math.min(2 * took, MAX_RENEWAL);
    return !credentials || credentials.age.count === age || steadyNow() - at < grace
      ? undefined
      : credentials;
  }

  /** The request keeps its turn meanwhile, unless a token request needs that turn or the renewal stalls. */
  async #renew(credentials: Credentials): Promise<void> {
    const { attempt, request } = this;
    const startedAt = steadyNow();
    const mayYield = this.#yields < MAX_YIELDS;
    // Without a scheme there are only cookies to renew, which need no request.
    const queues = mayYield && this.auth.length > 0 ? this.queues.map(({ queue }) => queue) : [];
    // Token requests do not yield to each other.
    const shared = this.rank === 'urgent' ? [] : queues;
    let timer: NodeJS.Timeout | undefined;
    const givingUp = new Promise<HttpRequest>((leaveWith) => {
      const onStalled = () => {
        if (!mayYield) return leaveWith(request);
        this.yieldTurn();
        for (const queue of queues) queue.skipThoseLike(this);
      };
      if (shared.some(({ hasUrgent }) => hasUrgent))
        timer = setTimeout(() => this.yieldTurn(), QUICK_RENEWAL);
      else timer = setTimeout(onStalled, queues.length > 0 ? STALLED_RENEWAL : MAX_RENEWAL);
    });
    const ends = shared.map((queue) => queue.noteRenewal(this));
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
