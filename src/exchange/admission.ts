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

/** A renewal quicker than this has not waited for a token request, though it may have begun one in the background. */
const QUICK_RENEWAL = 2;
/** A renewal that takes this long may be waiting for a token request that is itself in one of our queues. */
const SLOW_RENEWAL = 250;
/** No renewal keeps a permit and a connection for longer. */
const MAX_RENEWAL = 1000;
/** A provider that needs a turn of its own for each token would otherwise keep its request from ever leaving. */
const MAX_TIMES_ASIDE = 2;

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
  rank: Ticket['rank'] = 'new';
  readonly scheme: object | undefined;
  readonly queues: Ticket['queues'] = [];
  backlogEndsAt = 0;
  readonly hasConditions: boolean;
  sender: Sender | undefined;
  /** The caller's context. A connection calls back in that of the call which opened it. */
  readonly context = new AsyncResource('reqwright');
  #endpoint: string | undefined;
  #isHolding = false;
  #timesAside = 0;
  /** The age of the credentials when this request last renewed them, when that was, and how long it took. */
  #renewal = { age: 0, at: -Infinity, took: 0 };

  constructor(
    public request: HttpRequest,
    private readonly attempt: Attempt,
  ) {
    this.scheme = attempt.call.settings.auth;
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

  makeWay(): boolean {
    if (!this.#isHolding) return false;
    this.#isHolding = false;
    this.#timesAside++;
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
    // A request that has made way and waited has only just fetched its token. And a slow signer would never catch up
    // with a request that loses its moment to another each time that it is being signed.
    const hasFetchedToken = this.#timesAside > 0 && took >= QUICK_RENEWAL;
    const grace = hasFetchedToken ? MAX_RENEWAL : Math.min(2 * took, MAX_RENEWAL);
    return !credentials || credentials.age.count === age || steadyNow() - at < grace
      ? undefined
      : credentials;
  }

  /** The request keeps its turn meanwhile, unless a request that may be fetching its token needs that turn. */
  async #renew(credentials: Credentials): Promise<void> {
    const { attempt, request } = this;
    const startedAt = steadyNow();
    const mayMakeWay = this.#timesAside < MAX_TIMES_ASIDE;
    // Without a scheme there are only cookies to renew, and no token to make way for.
    const queues = this.scheme && mayMakeWay ? this.queues.map(({ queue }) => queue) : [];
    const promote = (test: (ticket: Ticket) => boolean) => {
      for (const queue of queues) queue.promote(test);
    };
    let timer: NodeJS.Timeout | undefined;
    const givingUp = new Promise<HttpRequest>((leaveWith) => {
      const onOverdue = () => {
        promote(({ scheme }) => scheme !== this.scheme);
        if (mayMakeWay) this.makeWay();
        else leaveWith(request);
      };
      timer = setTimeout(() => {
        timer = setTimeout(onOverdue, MAX_RENEWAL - SLOW_RENEWAL);
        promote(({ scheme }) => !scheme);
      }, SLOW_RENEWAL);
    });
    const entries = queues.map(({ renewing }) => [renewing, renewing.add(this)] as const);
    try {
      const renewed = await Promise.race([attempt.scope.race(credentials.renew(attempt)), givingUp]);
      const at = steadyNow();
      this.request = { ...renewed, needsHttp1: request.needsHttp1 };
      this.#renewal = { age: credentials.age.count, at, took: at - startedAt };
      this.sender?.replaceRequest(this.request);
      if (!haveSameRoute(request, renewed)) this.makeWay();
    } finally {
      clearTimeout(timer);
      for (const [renewing, node] of entries) renewing.remove(node);
    }
  }
}
