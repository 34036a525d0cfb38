import { Queue, type Ticket, type Waiter } from '../../load-control/queue.js';
import type { Quota } from '../../response/head/rate-limit.js';
import { steadyNow } from '../../runtime/timers.js';
import { ignore, MAX_DELAY } from '../../util/values.js';
import { RateWindow } from './rate-window.js';
import { ServerQuota } from './server-quota.js';
import type { SharedRate } from './shared-rate.js';

export interface Limits {
  readonly rate: number;
  readonly per: number;
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly maxPause: number;
  readonly shared: SharedRate | undefined;
}

/** Why a request is turned away, and the milliseconds until it could start, where that is known. */
export interface Refusal {
  readonly reason: 'queue' | 'deadline' | 'overload';
  readonly retryAfter: number | undefined;
}

/** Permission to send one request. A permit counts against `concurrency` until it is released. */
export interface Permit {
  readonly limiter: KeyLimiter;
  readonly grantedAt: number;
  state: 'unused' | 'connecting' | 'sent' | 'answered';
  /** The request's position in the order of sending, or 0 until the request is sent. */
  sequence: number;
}

export interface PermitWaiter extends Waiter {
  onPermit(permit: Permit): void;
  onRefusal(refusal: Refusal): void;
  onStoreError(error: unknown): void;
}

/** This many requests can wait for a store's answer without counting against `maxQueue`. */
const MAX_AWAITING_STORE = 1000;

/** Allowance for the store's write latency, in milliseconds. */
const STORE_LAG = 50;

/** A hedge does not wait for a permit. */
const latestStartOf = ({ isHedge, deadline }: Ticket) => (isHedge ? 0 : deadline);

/** The permits and the queue of one key. Every granted permit must be released. */
export class KeyLimiter {
  readonly queue: Queue<PermitWaiter>;
  active = 0;
  // A request may wait for a connection after it gets a permit, so the rate is enforced at both grant and send.
  readonly #granted: RateWindow;
  readonly #sent: RateWindow;
  #quota = new ServerQuota();
  /** These count the permits whose requests are not yet sent, and those whose requests await a response. */
  #unsent = 0;
  #unanswered = 0;
  /** No permit is granted while a permit holder waits for the rate. Otherwise the holders would form a second queue. */
  #heldUntil = 0;
  #lastSequence = 0;
  #timer: NodeJS.Timeout | undefined;
  #wakeAt = Infinity;
  /** A lower bound on the deadlines of all waiters. */
  #earliestDeadline = Infinity;
  #store: 'unasked' | 'asked' | 'granted' = 'unasked';
  #storeRefusesUntil = 0;
  /** When the pause that this process last wrote to the store expires there. */
  #sharedPauseEndsAt = 0;

  constructor(
    readonly key: string,
    private readonly limits: Limits,
  ) {
    const { rate, per, concurrency } = limits;
    this.#granted = new RateWindow(rate, per);
    this.#sent = new RateWindow(rate, per);
    this.queue = new Queue((count, turn) => {
      const now = steadyNow();
      return count && Math.max(this.#earliestStart(now, count - 1) - now, (count * turn) / concurrency);
    });
  }

  get isBusy(): boolean {
    return this.active + this.queue.size > 0;
  }

  get pausedUntil(): number {
    return Math.max(this.#quota.pausedUntil, this.#storeRefusesUntil);
  }

  /** True if a new `KeyLimiter` would behave the same, so that this one can be forgotten. */
  isIdle(now: number): boolean {
    return !this.isBusy && this.pausedUntil <= now && this.#granted.isEmpty(now) && this.#sent.isEmpty(now);
  }

  /** Grants a permit only if the request need not wait. */
  take(ticket: Ticket): Permit | undefined {
    const now = steadyNow();
    const hasRoom = this.queue.receive(ticket) === 0 && this.#nextStart(now) <= now;
    return hasRoom && !this.limits.shared?.isInUse ? this.#grant(now) : undefined;
  }

  /** Returns the reason why a request may not queue for a permit, or `undefined` if it may. */
  refusalFor(ticket: Ticket): Refusal | undefined {
    const [now, ahead] = [steadyNow(), this.queue.receive(ticket)];
    if (ahead === 0 && this.#nextStart(now) <= now) return undefined;
    const { maxQueue, concurrency, shared } = this.limits;
    const start = this.#earliestStart(now, ahead);
    const hasRoomHere = start <= now && this.active + ahead < concurrency && this.#nextStart(now) <= now;
    if (hasRoomHere && shared?.isInUse && ahead < MAX_AWAITING_STORE) return undefined;
    const retryAfter = start > now ? Math.ceil(start - now) : undefined;
    // Token requests get their own `maxQueue`, plus a place for each permit holder that is renewing credentials.
    const room = { new: maxQueue, returning: Infinity, urgent: maxQueue + this.queue.renewingCount };
    if (ahead >= room[ticket.rank]) return { reason: 'queue', retryAfter };
    return start >= latestStartOf(ticket) ? { reason: 'deadline', retryAfter } : undefined;
  }

  enqueue(waiter: PermitWaiter): void {
    this.queue.add(waiter);
    this.#earliestDeadline = Math.min(this.#earliestDeadline, latestStartOf(waiter.ticket));
    this.#advance();
  }

  dequeue(waiter: PermitWaiter): void {
    this.queue.remove(waiter);
    if (this.queue.size === 0) this.#scheduleAdvance(Infinity, 0);
  }

  /** The milliseconds until a permit holder may connect or send, or `Infinity` if the server's quota now forbids it. */
  delay(isSending: boolean): number {
    const now = steadyNow();
    if (this.#quota.nextStart(this.#unanswered, now) > now) return Infinity;
    if (!isSending) return 0;
    this.#heldUntil = this.#sent.earliestStart(now, now, 0);
    return this.#heldUntil - now;
  }

  use(permit: Permit, isSending: boolean): void {
    permit.state = isSending ? 'sent' : 'connecting';
    if (!isSending) return;
    permit.sequence = ++this.#lastSequence;
    this.#sent.add(steadyNow());
    this.#unsent--;
    this.#unanswered++;
  }

  /** Updates the server's quota from a response. Returns the length of the pause if the response begins a pause. */
  recordAnswer(
    permit: Permit,
    quota: Quota | undefined,
    onStoreError: (error: unknown) => void = ignore,
  ): number | undefined {
    if (permit.state !== 'sent') return undefined;
    permit.state = 'answered';
    this.#unanswered--;
    const [now, before] = [steadyNow(), this.#quota.pausedUntil];
    this.#quota.update(quota, permit.sequence, now, this.limits.maxPause);
    const isLonger = this.#quota.pausedUntil > Math.max(before, now);
    const { shared } = this.limits;
    if (isLonger && shared?.pause(this.key, () => this.#quota.pausedUntil - steadyNow(), onStoreError))
      this.#sharedPauseEndsAt = now + Math.ceil((this.#quota.pausedUntil - now) / 1000) * 1000 + STORE_LAG;
    this.#advance();
    return isLonger && before <= now ? Math.round(this.#quota.pausedUntil - now) : undefined;
  }

  reset(isAlsoInStore: boolean): void {
    this.#quota = new ServerQuota();
    this.#storeRefusesUntil = 0;
    this.#sharedPauseEndsAt = 0;
    if (isAlsoInStore) this.limits.shared?.liftPause(this.key);
    this.#advance();
  }

  release(permit: Permit): void {
    if (permit.state === 'unused') this.#granted.remove(permit.grantedAt);
    else this.queue.recordTurn(permit.grantedAt);
    if (permit.sequence === 0) this.#unsent--;
    this.recordAnswer(permit, undefined);
    this.active--;
    this.#advance();
  }

  #grant(now: number): Permit {
    this.#granted.add(now);
    this.active++;
    this.#unsent++;
    return { limiter: this, grantedAt: now, state: 'unused', sequence: 0 };
  }

  /** The earliest start behind `ahead` other requests, given the rate and any pause but not the concurrency. */
  #earliestStart(now: number, ahead: number): number {
    return this.#granted.earliestStart(now, Math.max(now, this.pausedUntil), ahead);
  }

  #nextStart(now: number): number {
    if (this.active >= this.limits.concurrency) return Infinity;
    const allowed = this.#quota.nextStart(this.#unsent + this.#unanswered, now);
    return this.#granted.earliestStart(now, Math.max(allowed, this.#storeRefusesUntil, this.#heldUntil), 0);
  }

  /** Grants permits from the head of the queue while any are free, and sets the timer for the next grant. */
  #advance(): void {
    if (this.queue.size === 0) return;
    const now = steadyNow();
    if (this.pausedUntil > now && this.pausedUntil >= this.#earliestDeadline) this.#refuseExpiring(now);
    for (let head = this.queue.next(); head; head = this.queue.next()) {
      const start = this.#nextStart(now);
      if (start > now) {
        this.#scheduleAdvance(start, now);
        return;
      }
      if (this.#store !== 'granted' && this.limits.shared?.isInUse) {
        if (this.#store === 'unasked') this.#askStore(this.limits.shared, head);
        return;
      }
      if (this.#store === 'granted') this.#store = 'unasked';
      this.queue.serve(head);
      head.onPermit(this.#grant(now));
    }
    this.#scheduleAdvance(Infinity, now);
  }

  async #askStore(shared: SharedRate, waiter: PermitWaiter): Promise<void> {
    this.#store = 'asked';
    const ownPauseLeft = Math.max(this.#sharedPauseEndsAt - steadyNow(), 0);
    const wait = await shared.ask(this.key, ownPauseLeft, (error) => waiter.onStoreError(error));
    // With no waiter left, the store's point is dropped. Otherwise the point would be spent in a later window.
    this.#store = wait === 0 && this.queue.size > 0 ? 'granted' : 'unasked';
    if (wait > 0) {
      this.#storeRefusesUntil = steadyNow() + wait;
      // Requests that waited only for the store's answer now count against `maxQueue`.
      const surplus =
        this.queue.size > this.limits.maxQueue ? this.queue.values().slice(this.limits.maxQueue) : [];
      for (const each of surplus.filter(({ ticket }) => ticket.rank === 'new'))
        this.#refuse(each, { reason: 'queue', retryAfter: Math.ceil(wait) });
    }
    this.#advance();
  }

  #refuseExpiring(now: number): void {
    const refusal = { reason: 'deadline', retryAfter: Math.ceil(this.pausedUntil - now) } as const;
    this.#earliestDeadline = Infinity;
    for (const waiter of this.queue.values()) {
      if (latestStartOf(waiter.ticket) > this.pausedUntil) {
        this.#earliestDeadline = Math.min(this.#earliestDeadline, latestStartOf(waiter.ticket));
      } else {
        this.#refuse(waiter, refusal);
      }
    }
  }

  #refuse(waiter: PermitWaiter, refusal: Refusal): void {
    this.queue.remove(waiter);
    waiter.onRefusal(refusal);
  }

  #scheduleAdvance(at: number, now: number): void {
    if (at === this.#wakeAt) return;
    clearTimeout(this.#timer);
    this.#wakeAt = at;
    if (at === Infinity) return;
    const advance = () => {
      this.#wakeAt = Infinity;
      this.#advance();
    };
    this.#timer = setTimeout(advance, Math.min(Math.ceil(at - now), MAX_DELAY));
  }
}
