import { LinkedList, type ListNode } from '../../linked-list.js';
import type { Quota } from '../../response/rate-limit.js';
import { steadyNow } from '../../timers.js';
import { MAX_DELAY } from '../../values.js';
import { RateWindow } from './rate-window.js';
import { ServerQuota } from './server-quota.js';
import type { SharedRate } from './shared-rate.js';

export interface Limits {
  readonly rate: number;
  readonly per: number;
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly shared: SharedRate | undefined;
}

/** Why a request is turned away, and the milliseconds until it could start, where that is known. */
export interface Refusal {
  readonly reason: 'queue' | 'deadline';
  readonly retryAfter: number | undefined;
}

export interface Waiter {
  /** On the clock of `steadyNow()`. */
  readonly deadline: number;
  onPermit(number: number): void;
  onRefusal(refusal: Refusal): void;
  onStoreError(error: unknown): void;
}

/** The permits and the queue of one key. A permit is the request's number; `answered()` and `ended()` must follow it. */
export class KeyLimiter {
  readonly queue = new LinkedList<Waiter>();
  active = 0;
  readonly #window: RateWindow;
  readonly #quota = new ServerQuota();
  #unanswered = 0;
  #started = 0;
  #timer: NodeJS.Timeout | undefined;
  #wakeAt = Infinity;
  /** No waiter's deadline is earlier. */
  #earliestDeadline = Infinity;
  #store: 'unasked' | 'asked' | 'granted' = 'unasked';
  #storeRefusesUntil = 0;

  constructor(
    readonly key: string,
    private readonly limits: Limits,
  ) {
    this.#window = new RateWindow(limits.rate, limits.per);
  }

  get isBusy(): boolean {
    return this.active + this.queue.size > 0;
  }

  get pausedUntil(): number {
    return Math.max(this.#quota.pausedUntil, this.#storeRefusesUntil);
  }

  /** True if a new one would do the same. */
  isIdle(now: number): boolean {
    return !this.isBusy && this.pausedUntil <= now && this.#window.isEmpty(now);
  }

  /** True if nothing but a store stands between a new request and its start. */
  hasRoom(now: number): boolean {
    return this.queue.size === 0 && this.#nextStart(now) <= now;
  }

  /** A permit, if there is one without a wait. */
  take(): number | undefined {
    const now = steadyNow();
    return this.hasRoom(now) && !this.limits.shared?.isInUse ? this.#start(now) : undefined;
  }

  /** Why a new request with this deadline cannot wait, if it cannot. */
  refusalFor(deadline: number): Refusal | undefined {
    const now = steadyNow();
    if (this.hasRoom(now)) return undefined;
    const start = this.#window.earliestStart(now, Math.max(now, this.pausedUntil), this.queue.size);
    const retryAfter = start > now ? Math.ceil(start - now) : undefined;
    if (this.queue.size >= this.limits.maxQueue) return { reason: 'queue', retryAfter };
    return start >= deadline ? { reason: 'deadline', retryAfter } : undefined;
  }

  enqueue(waiter: Waiter): ListNode<Waiter> {
    const node = this.queue.add(waiter);
    this.#earliestDeadline = Math.min(this.#earliestDeadline, waiter.deadline);
    this.#advance();
    return node;
  }

  leave(node: ListNode<Waiter>): void {
    this.queue.remove(node);
    if (this.queue.size === 0) this.#wake(Infinity, 0);
  }

  /** With no quota, also for a request that failed. Returns true if the answer begins a pause. */
  answered(number: number, quota: Quota | undefined): boolean {
    this.#unanswered--;
    const beginsPause = this.#quota.update(quota, number, steadyNow());
    this.#advance();
    return beginsPause;
  }

  ended(): void {
    this.active--;
    this.#advance();
  }

  #start(now: number): number {
    this.#window.add(now);
    this.active++;
    this.#unanswered++;
    return ++this.#started;
  }

  #nextStart(now: number): number {
    if (this.active >= this.limits.concurrency) return Infinity;
    const allowed = Math.max(this.#quota.nextStart(this.#unanswered, now), this.#storeRefusesUntil);
    return this.#window.earliestStart(now, allowed, 0);
  }

  /** Starts as many from the head of the queue as may start, and sets the timer for the next. */
  #advance(): void {
    if (this.queue.size === 0) return;
    const now = steadyNow();
    if (this.pausedUntil > now && this.pausedUntil >= this.#earliestDeadline) this.#refuseHopeless(now);
    for (let head = this.queue.first; head; head = this.queue.first) {
      const start = this.#nextStart(now);
      if (start > now) {
        this.#wake(start, now);
        return;
      }
      if (this.#store !== 'granted' && this.limits.shared?.isInUse) {
        if (this.#store === 'unasked') this.#ask(this.limits.shared, head.value);
        return;
      }
      if (this.#store === 'granted') this.#store = 'unasked';
      this.queue.remove(head);
      head.value.onPermit(this.#start(now));
    }
    this.#wake(Infinity, now);
  }

  async #ask(shared: SharedRate, waiter: Waiter): Promise<void> {
    this.#store = 'asked';
    const wait = await shared.ask(this.key, (error) => waiter.onStoreError(error));
    // A point that nobody waits for any more would be used in a later window.
    this.#store = wait === 0 && this.queue.size > 0 ? 'granted' : 'unasked';
    if (wait > 0) this.#storeRefusesUntil = steadyNow() + wait;
    this.#advance();
  }

  #refuseHopeless(now: number): void {
    const refusal = { reason: 'deadline', retryAfter: Math.ceil(this.pausedUntil - now) } as const;
    this.#earliestDeadline = Infinity;
    for (let node = this.queue.first, next = node?.next; node; node = next, next = node?.next) {
      if (node.value.deadline > this.pausedUntil) {
        this.#earliestDeadline = Math.min(this.#earliestDeadline, node.value.deadline);
      } else {
        this.queue.remove(node);
        node.value.onRefusal(refusal);
      }
    }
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
