import type { Schemes } from '../request/credentials.js';
import { runsAllOf } from '../request/credentials.js';
import { setBackgroundTimeout, steadyNow } from '../runtime/timers.js';
import { LinkedList, type ListNode } from '../util/linked-list.js';
import { TimeNeeded } from './time-needed.js';

/**
 * The order in which waiting requests are served. A request is `urgent` if it fetches credentials for another
 * request, and `returning` if it has had its turn once and gave it back.
 */
const RANKS = ['urgent', 'returning', 'new'] as const;

/** A request's way through one queue. */
interface Passage {
  readonly queue: Queue<Waiter>;
  /** When the queue last let the request pass. */
  passedAt: number;
  /** The milliseconds that the request has spent in the queue. */
  waited: number;
}

/** A request, as the queues of limiters and pools see it. */
export interface Ticket {
  /** Its method and path, without ids. */
  readonly endpoint: string;
  /** Its `total` limit. */
  readonly timeLimit: number;
  rank: (typeof RANKS)[number];
  /** When its call's time runs out, on the clock of `steadyNow()`. */
  readonly deadline: number;
  /** True for a hedge, which is worth sending only at once. */
  readonly isSpare: boolean;
  readonly auth: Schemes;
  /** The queues that it has been through or is in, whether or not it had to wait. */
  readonly queues: Passage[];
  /** When the requests behind it would all have been served, on the clock of `steadyNow()`. 0 if it has not waited. */
  backlogEndsAt: number;
  /** Gives back its permit and its connection. Returns false if it has done so already. */
  yieldTurn(): boolean;
}

export interface Waiter {
  readonly ticket: Ticket;
  /** It has been taken out of the queue, as it would not finish in time. The queue lasts for `retryAfter` ms. */
  onTooLate(retryAfter: number | undefined): void;
  /** Is set by the queue. */
  position?: { readonly lane: LinkedList<Waiter>; readonly node: ListNode<Waiter>; readonly since: number };
}

/** A queue counts as overloaded for this long after it has proved too long for a request. */
const OVERLOAD_MEMORY = 1000;
/** That proves nothing for a request whose time limit is longer by more than this factor. */
const SIMILAR_LIMIT = 1.25;
/** A queue is blamed for a timeout only if the wait in it was at least this share of the time after it. */
const NOTABLE_WAIT = 0.1;
/** With less than this share of what it needs, and of its limit, a request is as good as timed out. */
const LAST_MOMENT = 0.1;
/** A request is turned away for another's sake only if the other has more time, by this share of what is needed. */
const MIN_ADVANTAGE = 0.1;

/** Over all queues of the process, with the requests that keep their turn while they renew their credentials. */
let waitingRequests = 0;

export const isAnyRequestWaiting = (): boolean => waitingRequests > 0;

/**
 * The requests that wait for a limiter's permits or a pool's connections, first in, first out.
 *
 * Under overload a plain queue serves each request just before its deadline, and none finishes. CoDel prevents that
 * with a fixed limit on the wait, which would also fail a patient batch. Here each request has a deadline, so the queue
 * turns away those with too little time left. It never turns away the last one, so that no turn goes unused.
 */
export class Queue<Entry extends Waiter> {
  /** The requests that have had their turn and are renewing their credentials, perhaps by a request through this queue. */
  readonly #renewing = new LinkedList<Ticket>();
  readonly #lanes = {
    urgent: new LinkedList<Entry>(),
    returning: new LinkedList<Entry>(),
    new: new LinkedList<Entry>(),
  };
  readonly #timeNeeded = new TimeNeeded();
  #overload = { until: 0, timeLimit: 0 };
  #timer: NodeJS.Timeout | undefined;

  /** `waitFor` foretells the milliseconds that it takes to serve so many requests, if each turn takes that long. */
  constructor(private readonly waitFor: (count: number, turn: number) => number) {}

  get size(): number {
    const { urgent, returning, new: fresh } = this.#lanes;
    return urgent.size + returning.size + fresh.size;
  }

  get hasUrgent(): boolean {
    return this.#lanes.urgent.size > 0;
  }

  get renewingCount(): number {
    return this.#renewing.size;
  }

  /** The request whose turn is next. Those before it that would not finish in time are turned away. */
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

  /** A copy, in the order of service. */
  values(): Entry[] {
    return RANKS.flatMap((rank) => this.#lanes[rank].values());
  }

  /** Is called for each request that comes, before it is served or added. Gives how many would be ahead of it. */
  receive(ticket: Ticket): number {
    this.#notePassage(ticket, undefined);
    const { urgent, returning } = this.#lanes;
    return ticket.rank === 'new' ? this.size : urgent.size + (ticket.rank === 'urgent' ? 0 : returning.size);
  }

  add(entry: Entry): void {
    const lane = this.#lanes[entry.ticket.rank];
    const [before, now] = [lane.last, steadyNow()];
    entry.position = { lane, node: lane.add(entry), since: now };
    waitingRequests++;
    if (entry.ticket.rank === 'urgent') this.#renewing.values().some((holder) => holder.yieldTurn());
    // A forecast can be wrong, so it is acted on only once the queue has proved too long.
    else if (
      before?.previous &&
      lane === this.#lanes.new &&
      this.#isOverloadedFor(before.value.ticket, now)
    ) {
      const { ticket } = before.value;
      const startsAt = now + this.#forecast(this.size - 1);
      if (startsAt + this.#timeFor(ticket, now) <= ticket.deadline) return;
      this.#overload.until = now + OVERLOAD_MEMORY;
      this.#turnAway(before.value);
    }
  }

  /** Does nothing for an entry that has been removed already. */
  remove(entry: Entry): void {
    if (entry.position?.lane.remove(entry.position.node)) waitingRequests--;
  }

  /** Removes an entry whose turn has come. */
  serve(entry: Entry): void {
    this.remove(entry);
    this.#notePassage(entry.ticket, entry.position?.since);
    this.#watchHead();
    // A request that comes round again would push that time further out with each failed probe.
    if (entry.ticket.rank === 'returning' && entry.ticket.backlogEndsAt > 0) return;
    const endsAt = steadyNow() + this.#forecast(this.size);
    entry.ticket.backlogEndsAt = Math.max(entry.ticket.backlogEndsAt, endsAt);
  }

  /** Notes a request that keeps its turn while it renews its credentials. Gives the function that ends this. */
  noteRenewal(ticket: Ticket): () => void {
    const node = this.#renewing.add(ticket);
    waitingRequests++;
    return () => {
      if (this.#renewing.remove(node)) waitingRequests--;
    };
  }

  /** For a renewal that has stalled. The requests that need the same credentials would only stall in turn. */
  skipThoseLike({ auth }: Ticket): void {
    const entry = this.values().find(({ ticket }) => !runsAllOf(ticket.auth, auth));
    if (!entry) return;
    this.remove(entry);
    entry.ticket.rank = 'urgent';
    this.add(entry);
  }

  /** Notes that a request gives back the permit that it got at that time. */
  recordTurn(startedAt: number): void {
    this.#timeNeeded.recordTurn(startedAt, steadyNow());
  }

  /** Notes that a request which passed this queue has been answered, or has timed out. */
  recordEnd(ticket: Ticket, { passedAt, waited }: Passage, hasTimedOut: boolean): void {
    const now = steadyNow();
    // An endpoint costs more to look up, which a request that meets no queue is spared.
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
    return this.waitFor(count, this.#timeNeeded.meanTurn);
  }

  #noteOverload({ timeLimit }: Ticket): void {
    const now = steadyNow();
    const earlier = now < this.#overload.until ? this.#overload.timeLimit : 0;
    this.#overload = { until: now + OVERLOAD_MEMORY, timeLimit: Math.max(timeLimit, earlier) };
  }

  #isOverloadedFor({ timeLimit }: Ticket, now: number): boolean {
    return now < this.#overload.until && timeLimit <= this.#overload.timeLimit * SIMILAR_LIMIT;
  }

  /** What a request needs. Other endpoints stand in for an unknown one only under overload, as they may differ widely. */
  #timeFor(ticket: Ticket, now: number): number {
    const known = this.#timeNeeded.forEndpoint(ticket.endpoint, now);
    return known ?? (this.#isOverloadedFor(ticket, now) ? this.#timeNeeded.overall(now) : 0);
  }

  #isTooLate({ ticket, position }: Entry, last: Entry): boolean {
    if (ticket.deadline === Infinity) return false;
    const now = steadyNow();
    const [left, ample] = [ticket.deadline - now, this.#timeFor(ticket, now)];
    if (left >= ample) return false;
    if (left < LAST_MOMENT * Math.min(ample, ticket.timeLimit)) return true;
    // It may yet finish. It loses its turn only if there are not turns enough, and another has a better chance.
    const lastLeft = last.ticket.deadline - now;
    const waited = now - (position?.since ?? now);
    return (
      lastLeft - left >= ample * MIN_ADVANTAGE &&
      (this.#isOverloadedFor(ticket, now) || lastLeft - waited < ample)
    );
  }

  #turnAway(entry: Entry): void {
    this.remove(entry);
    entry.onTooLate(Math.ceil(this.#forecast(this.size + 1)) || undefined);
  }

  /** The end of a batch may get no further turn. It is then refused unsent, and not left to time out. */
  #watchHead(): void {
    const ticket = this.#lanes.new.first?.value.ticket;
    if (!ticket || this.#timer !== undefined || ticket.deadline === Infinity) return;
    const now = steadyNow();
    const [left, ample] = [ticket.deadline - now, this.#timeFor(ticket, now)];
    const least = LAST_MOMENT * Math.min(ample, ticket.timeLimit);
    if (left >= 2 * ample || left < least) return;
    const check = () => {
      this.#timer = undefined;
      this.next();
      this.#watchHead();
    };
    this.#timer = setBackgroundTimeout(check, left - least + 1);
  }
}
