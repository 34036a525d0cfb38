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

/** A request's right to go out. It counts against `concurrency` until it is released. */
export interface Permit {
  readonly limiter: KeyLimiter;
  readonly grantedAt: number;
  state: 'unused' | 'connecting' | 'sent' | 'answered';
  /** Numbers the requests in the order in which they were sent. */
  number: number;
}

export interface PermitWaiter extends Waiter {
  onPermit(permit: Permit): void;
  onRefusal(refusal: Refusal): void;
  onStoreError(error: unknown): void;
}

/** So many requests can wait for the answers of a store without counting against `maxQueue`. */
const MAX_AWAITING_STORE = 1000;

/** A block begins only when the store has got it. */
const STORE_LAG = 50;

/** A hedge does not wait for a permit. */
const latestStartOf = ({ isSpare, deadline }: Ticket) => (isSpare ? 0 : deadline);

/** The permits and the queue of one key. Each permit that it gives has to be released. */
export class KeyLimiter {
  readonly queue: Queue<PermitWaiter>;
  active = 0;
  // A request may wait for a connection after it has its permit, so the rate is kept at both moments.
  readonly #granted: RateWindow;
  readonly #sent: RateWindow;
  #quota = new ServerQuota();
  /** The permits whose requests have yet to go out, and those whose requests await their answers. */
  #unsent = 0;
  #unanswered = 0;
  /** While a request with a permit waits for the rate, no permit is given. Else a second queue would grow there. */
  #heldUntil = 0;
  #lastNumber = 0;
  #timer: NodeJS.Timeout | undefined;
  #wakeAt = Infinity;
  /** No waiter's deadline is earlier. */
  #earliestDeadline = Infinity;
  #store: 'unasked' | 'asked' | 'granted' = 'unasked';
  #storeRefusesUntil = 0;
  /** When the store will have lifted the pause that this process last gave it. */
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

  /** A permit, if there is one without a wait. */
  take(ticket: Ticket): Permit | undefined {
    const now = steadyNow();
    const hasRoom = this.queue.receive(ticket) === 0 && this.#nextStart(now) <= now;
    return hasRoom && !this.limits.shared?.isInUse ? this.#grant(now) : undefined;
  }

  /** Why a request cannot wait for a permit, if it cannot. */
  refusalFor(ticket: Ticket): Refusal | undefined {
    const [now, ahead] = [steadyNow(), this.queue.receive(ticket)];
    if (ahead === 0 && this.#nextStart(now) <= now) return undefined;
    const { maxQueue, concurrency, shared } = this.limits;
    const start = this.#earliestStart(now, ahead);
    const hasRoomHere = start <= now && this.active + ahead < concurrency && this.#nextStart(now) <= now;
    if (hasRoomHere && shared?.isInUse && ahead < MAX_AWAITING_STORE) return undefined;
    const retryAfter = start > now ? Math.ceil(start - now) : undefined;
    // Token requests have a `maxQueue` of their own, and a place for each request that waits for one with a permit.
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
    if (this.queue.size === 0) this.#wake(Infinity, 0);
  }

  /** The milliseconds until a request with a permit may connect or be sent. `Infinity` if the server has said no since. */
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
    permit.number = ++this.#lastNumber;
    this.#sent.add(steadyNow());
    this.#unsent--;
    this.#unanswered++;
  }

  /** Takes in what the answer to a permit's request says of the quota. Gives the length of a pause that this begins. */
  answered(
    permit: Permit,
    quota: Quota | undefined,
    onStoreError: (error: unknown) => void = ignore,
  ): number | undefined {
    if (permit.state !== 'sent') return undefined;
    permit.state = 'answered';
    this.#unanswered--;
    const [now, before] = [steadyNow(), this.#quota.pausedUntil];
    this.#quota.update(quota, permit.number, now, this.limits.maxPause);
    const isLonger = this.#quota.pausedUntil > Math.max(before, now);
    const { shared } = this.limits;
    if (isLonger && shared?.pause(this.key, () => this.#quota.pausedUntil - steadyNow(), onStoreError))
      this.#sharedPauseEndsAt = now + Math.ceil((this.#quota.pausedUntil - now) / 1000) * 1000 + STORE_LAG;
    this.#advance();
    return isLonger && before <= now ? Math.round(this.#quota.pausedUntil - now) : undefined;
  }

  /** Forgets what the server has said. */
  reset(isAlsoInStore: boolean): void {
    this.#quota = new ServerQuota();
    this.#storeRefusesUntil = 0;
    this.#sharedPauseEndsAt = 0;
    if (isAlsoInStore) this.limits.shared?.lift(this.key);
    this.#advance();
  }

  release(permit: Permit): void {
    if (permit.state === 'unused') this.#granted.remove(permit.grantedAt);
    else this.queue.recordTurn(permit.grantedAt);
    if (permit.number === 0) this.#unsent--;
    this.answered(permit, undefined);
    this.active--;
    this.#advance();
  }

  #grant(now: number): Permit {
    this.#granted.add(now);
    this.active++;
    this.#unsent++;
    return { limiter: this, grantedAt: now, state: 'unused', number: 0 };
  }

  /** By the rate and any pause alone, for a request with so many ahead of it. */
  #earliestStart(now: number, ahead: number): number {
    return this.#granted.earliestStart(now, Math.max(now, this.pausedUntil), ahead);
  }

  #nextStart(now: number): number {
    if (this.active >= this.limits.concurrency) return Infinity;
    const allowed = this.#quota.nextStart(this.#unsent + this.#unanswered, now);
    return this.#granted.earliestStart(now, Math.max(allowed, this.#storeRefusesUntil, this.#heldUntil), 0);
  }

  /** Gives permits from the head of the queue while there are any, and sets the timer for the next. */
  #advance(): void {
    if (this.queue.size === 0) return;
    const now = steadyNow();
    if (this.pausedUntil > now && this.pausedUntil >= this.#earliestDeadline) this.#refuseHopeless(now);
    for (let head = this.queue.next(); head; head = this.queue.next()) {
      const start = this.#nextStart(now);
      if (start > now) {
        this.#wake(start, now);
        return;
      }
      if (this.#store !== 'granted' && this.limits.shared?.isInUse) {
        if (this.#store === 'unasked') this.#ask(this.limits.shared, head);
        return;
      }
      if (this.#store === 'granted') this.#store = 'unasked';
      this.queue.serve(head);
      head.onPermit(this.#grant(now));
    }
    this.#wake(Infinity, now);
  }

  async #ask(shared: SharedRate, waiter: PermitWaiter): Promise<void> {
    this.#store = 'asked';
    const knownExcess = Math.max(this.#sharedPauseEndsAt - steadyNow(), 0);
    const wait = await shared.ask(this.key, knownExcess, (error) => waiter.onStoreError(error));
    // If nobody waits for the point any more it is dropped, as it would otherwise be used in a later window.
    this.#store = wait === 0 && this.queue.size > 0 ? 'granted' : 'unasked';
    if (wait > 0) {
      this.#storeRefusesUntil = steadyNow() + wait;
      // Those that waited only for the store's answer now have to queue.
      const surplus =
        this.queue.size > this.limits.maxQueue ? this.queue.values().slice(this.limits.maxQueue) : [];
      for (const each of surplus.filter(({ ticket }) => ticket.rank === 'new'))
        this.#refuse(each, { reason: 'queue', retryAfter: Math.ceil(wait) });
    }
    this.#advance();
  }

  #refuseHopeless(now: number): void {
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

  #wake(at: number, now: number): void {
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
