import type { Schemes } from '../request/credentials.js';
import { runsAllOf } from '../request/credentials.js';
import { setBackgroundTimeout, steadyNow } from '../runtime/timers.js';
import { LinkedList, type ListNode } from '../util/linked-list.js';
import { TimeNeeded } from './time-needed.js';

/**
 * The priorities of waiting requests, highest first. A request is `urgent` if it fetches credentials for another
 * request, and `returning` if it has had a turn (a permit or a connection) and gave that back.
 */
const RANKS = ['urgent', 'returning', 'new'] as const;

/** The record of one request in one queue. */
interface Passage {
  readonly queue: Queue<Waiter>;
  /** When the queue last let the request pass. */
  passedAt: number;
  /** The milliseconds that the request has spent in the queue. */
  waited: number;
}

/** A request, as the queues of limiters and pools see it. */
export interface Ticket {
  /** The request's method and path, without ids. */
  readonly endpoint: string;
  /** The call's `total` limit. */
  readonly timeLimit: number;
  rank: (typeof RANKS)[number];
  /** When the call's time runs out, on the clock of `steadyNow()`. */
  readonly deadline: number;
  /** A hedge is refused rather than queued. */
  readonly isHedge: boolean;
  readonly auth: Schemes;
  /** The queues that the request has entered, whether or not it had to wait. */
  readonly queues: Passage[];
  /** When the backlog behind the request is forecast to clear, by `steadyNow()`; 0 if the request has not waited. */
  backlogEndsAt: number;
  /** Releases the request's permit and connection. Returns false if they are already released. */
  yieldTurn(): boolean;
  /** Is told when the request begins to wait for a turn or to renew its credentials, and when that ends. */
  countWaiting(change: 1 | -1): void;
}

export interface Waiter {
  readonly ticket: Ticket;
  /** The queue has shed the request, which would not finish in time. `retryAfter` is the forecast wait in ms. */
  onTooLate(retryAfter: number | undefined): void;
  /** The queue sets this field in `add()`. */
  position?: { readonly lane: LinkedList<Waiter>; readonly node: ListNode<Waiter>; readonly since: number };
}

/** A queue counts as overloaded for this many milliseconds after its wait has made a request fail. */
const OVERLOAD_MEMORY = 1000;
/** An overload does not apply to a request whose time limit exceeds the failed request's by more than this factor. */
const SIMILAR_LIMIT = 1.25;
/** A timeout counts as overload only if the wait in the queue exceeded this share of the time after the queue. */
const NOTABLE_WAIT = 0.1;
/** A request is shed once its time left is below this share of both the time that it needs and its limit. */
const MIN_SHARE_LEFT = 0.1;
/** A request is shed in favour of a later request only if that has more time left, by this share of the time needed. */
const MIN_ADVANTAGE = 0.1;

/**
 * A FIFO queue for a limiter's permits or a pool's connections, with load shedding by deadline.
 *
 * Under overload a plain queue serves each request just before its deadline, and none finishes. CoDel prevents that
 * with a fixed limit on the wait, which would also fail a batch with long timeouts. This queue instead sheds the
 * requests with too little time left. The last request is never shed, so that no turn goes unused.
 */
export class Queue<Entry extends Waiter> {
  /** The requests that keep their turn while they renew credentials. Their token requests may need this queue. */
  readonly #renewing = new LinkedList<Ticket>();
  readonly #lanes = {
    urgent: new LinkedList<Entry>(),
    returning: new LinkedList<Entry>(),
    new: new LinkedList<Entry>(),
  };
  readonly #timeNeeded = new TimeNeeded();
  #overload = { until: 0, timeLimit: 0 };
  #timer: NodeJS.Timeout | undefined;

  /** `forecastWait` estimates the milliseconds needed to serve `count` requests if each turn lasts `turn`. */
  constructor(private readonly forecastWait: (count: number, turn: number) => number) {}

  get size(): number {
    const { urgent, returning, new: fresh } = this.#lanes;
    return urgent.size + returning.size + fresh.size;
  }

  get renewingCount(): number {
    return this.#renewing.size;
  }

  /** Returns the next request to serve, after shedding the requests ahead of it that would not finish in time. */
  next(): Entry | undefined {
    const { urgent, returning, new: fresh } = this.#lanes;
    for (;;) {
      const head = (urgent.first ?? returning.first ?? fresh.first)?.value;
      const last = (fresh.last ?? returning.last)?.value;
      if (!head || !last || head === last || urgent.size > 0 || !this.#isTooLate(head, last)) return head;
      this.#noteOverload(head.ticket);
      this.#turnAway(head);
    }
  }

  /** Returns a copy of the entries, in the order of service. */
  values(): Entry[] {
    return RANKS.flatMap((rank) => this.#lanes[rank].values());
  }

  /** Must be called before a request is served or added. Returns the number of requests ahead of the new request. */
  receive(ticket: Ticket): number {
    this.#notePassage(ticket, undefined);
    const { urgent, returning } = this.#lanes;
    return ticket.rank === 'new' ? this.size : urgent.size + (ticket.rank === 'urgent' ? 0 : returning.size);
  }

  add(entry: Entry): void {
    const lane = this.#lanes[entry.ticket.rank];
    const [before, now] = [lane.last, steadyNow()];
    entry.position = { lane, node: lane.add(entry), since: now };
    entry.ticket.countWaiting(1);
    if (entry.ticket.rank === 'urgent') this.#renewing.values().some((holder) => holder.yieldTurn());
    // A forecast can be wrong, so requests are shed by forecast only once the queue is known to be overloaded.
    else if (
      before?.previous &&
      lane === this.#lanes.new &&
      this.#isOverloadedFor(before.value.ticket, now)
    ) {
      const { ticket } = before.value;
      const startsAt = now + this.#forecast(this.size - 1);
      if (startsAt + this.#timeNeededBy(ticket, now) <= ticket.deadline) return;
      this.#overload.until = now + OVERLOAD_MEMORY;
      this.#turnAway(before.value);
    }
  }

  /** Does nothing for an entry that has been removed already. */
  remove(entry: Entry): void {
    if (entry.position?.lane.remove(entry.position.node)) entry.ticket.countWaiting(-1);
  }

  /** Removes an entry whose turn has come. */
  serve(entry: Entry): void {
    this.remove(entry);
    this.#notePassage(entry.ticket, entry.position?.since);
    this.#watchHead();
    // A returning request keeps its forecast, which each failed probe of a breaker would otherwise push further out.
    if (entry.ticket.rank === 'returning' && entry.ticket.backlogEndsAt > 0) return;
    const endsAt = steadyNow() + this.#forecast(this.size);
    entry.ticket.backlogEndsAt = Math.max(entry.ticket.backlogEndsAt, endsAt);
  }

  /** Registers a request that keeps its turn while it renews credentials. Returns the function that unregisters it. */
  noteRenewal(ticket: Ticket): () => void {
    const node = this.#renewing.add(ticket);
    ticket.countWaiting(1);
    return () => {
      if (this.#renewing.remove(node)) ticket.countWaiting(-1);
    };
  }

  /** After a renewal stalls, requests with the same auth would stall too, so the first with other auth goes ahead. */
  promoteOtherAuth({ auth }: Ticket): void {
    const entry = this.values().find(({ ticket }) => !runsAllOf(ticket.auth, auth));
    if (entry?.ticket.rank !== 'new') return;
    this.remove(entry);
    entry.ticket.rank = 'returning';
    this.add(entry);
  }

  /** Records how long a permit was held, as the permit is released. */
  recordTurn(startedAt: number): void {
    this.#timeNeeded.recordTurn(startedAt, steadyNow());
  }

  /** Notes that a request which passed this queue has been answered, or has timed out. */
  recordEnd(ticket: Ticket, { passedAt, waited }: Passage, hasTimedOut: boolean): void {
    const now = steadyNow();
    // Computing the endpoint has a cost, so a request that met no backlog skips it.
    const endpoint = ticket.backlogEndsAt > 0 || this.size > 0 ? ticket.endpoint : undefined;
    this.#timeNeeded.record(endpoint, passedAt, hasTimedOut, now);
    if (hasTimedOut && waited > NOTABLE_WAIT * (now - passedAt)) this.#noteOverload(ticket);
  }

  #notePassage({ queues }: Ticket, waitingSince: number | undefined): void {
    const passedAt = steadyNow();
    const waited = passedAt - (waitingSince ?? passedAt);
    const earlier = queues.find(({ queue }) => queue === this);
    if (earlier) Object.assign(earlier, { passedAt, waited: earlier.waited + waited });
    else queues.push({ queue: this, passedAt, waited });
  }

  #forecast(count: number): number {
    return this.forecastWait(count, this.#timeNeeded.meanTurn);
  }

  #noteOverload({ timeLimit }: Ticket): void {
    const now = steadyNow();
    const earlier = now < this.#overload.until ? this.#overload.timeLimit : 0;
    this.#overload = { until: now + OVERLOAD_MEMORY, timeLimit: Math.max(timeLimit, earlier) };
  }

  #isOverloadedFor({ timeLimit }: Ticket, now: number): boolean {
    return now < this.#overload.until && timeLimit <= this.#overload.timeLimit * SIMILAR_LIMIT;
  }

  /** Endpoints may differ widely, so an unknown endpoint gets the overall estimate only under overload. */
  #timeNeededBy(ticket: Ticket, now: number): number {
    const known = this.#timeNeeded.forEndpoint(ticket.endpoint, now);
    return known ?? (this.#isOverloadedFor(ticket, now) ? this.#timeNeeded.overall(now) : 0);
  }

  #isTooLate({ ticket, position }: Entry, last: Entry): boolean {
    if (ticket.deadline === Infinity) return false;
    const now = steadyNow();
    const [left, needed] = [ticket.deadline - now, this.#timeNeededBy(ticket, now)];
    if (left >= needed) return false;
    if (left < MIN_SHARE_LEFT * Math.min(needed, ticket.timeLimit)) return true;
    // The request may still finish, so it is shed only if turns are scarce and the last request has a better chance.
    const lastLeft = last.ticket.deadline - now;
    const waited = now - (position?.since ?? now);
    return (
      lastLeft - left >= needed * MIN_ADVANTAGE &&
      (this.#isOverloadedFor(ticket, now) || lastLeft - waited < needed)
    );
  }

  #turnAway(entry: Entry): void {
    this.remove(entry);
    entry.onTooLate(Math.ceil(this.#forecast(this.size + 1)) || undefined);
  }

  /** The end of a batch may get no further turn, so a timer sheds the head of the queue before it times out. */
  #watchHead(): void {
    const ticket = this.#lanes.new.first?.value.ticket;
    if (!ticket || this.#timer !== undefined || ticket.deadline === Infinity) return;
    const now = steadyNow();
    const [left, needed] = [ticket.deadline - now, this.#timeNeededBy(ticket, now)];
    const least = MIN_SHARE_LEFT * Math.min(needed, ticket.timeLimit);
    if (left >= 2 * needed || left < least) return;
    const check = () => {
      this.#timer = undefined;
      this.next();
      this.#watchHead();
    };
    this.#timer = setBackgroundTimeout(check, left - least + 1);
  }
}
