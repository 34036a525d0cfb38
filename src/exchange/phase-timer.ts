import { DEFAULT_IDLE_TIMEOUT, type Timeouts } from '../call/settings.js';
import { setBackgroundTimeout } from '../timers.js';

export type Phase = 'connect' | 'headers' | 'idle';

export function hasPhaseLimits(limits: Timeouts): boolean {
  return (limits.connect ?? limits.headers ?? limits.idle) !== undefined;
}

// A limit is timed in parts, and one whose timer comes late does not count: the event loop was blocked, and the
// server could not have been heard. Only so many are forgiven, so that a limit holds on a loop that is always busy.
const PARTS = 4;
const MIN_LATENESS = 20;
const MAX_FORGIVEN = 8;

/** The limit on whichever phase an exchange is in. */
export class PhaseTimer {
  #phase: Phase | undefined;
  #timer: NodeJS.Timeout | undefined;
  #limit = Infinity;
  #part = 0;
  #partStartedAt = 0;
  #stalledFor = 0;
  #forgiven = 0;

  constructor(
    private readonly limits: Timeouts,
    private readonly isStreamed: boolean,
    private readonly onStall: (phase: Phase, stalledFor: number) => void,
  ) {}

  /** Starts timing a phase, unless that one is running already. */
  enter(phase: Phase): void {
    if (phase === this.#phase) return;
    this.stop();
    this.#phase = phase;
    this.#limit =
      this.limits[phase] ?? (phase === 'idle' && this.isStreamed ? DEFAULT_IDLE_TIMEOUT : Infinity);
    this.#stalledFor = 0;
    this.#forgiven = 0;
    if (this.#limit !== Infinity) this.extend();
  }

  /** The body has moved. */
  touch(): void {
    if (this.#timer === undefined) return;
    const isInFirstPart = this.#stalledFor === 0;
    this.#stalledFor = 0;
    this.#forgiven = 0;
    // Under jsdom a timer is a number.
    if (!isInFirstPart || typeof this.#timer !== 'object') this.extend();
    else {
      this.#partStartedAt = performance.now();
      this.#timer.refresh();
    }
  }

  /** Times the next part. After a stall has been reported, that begins the limit once more. */
  extend(): void {
    clearTimeout(this.#timer);
    this.#part = Math.min(Math.ceil(this.#limit / PARTS), this.#limit - (this.#stalledFor % this.#limit));
    this.#partStartedAt = performance.now();
    // A body that nobody reads is no reason to keep the process alive.
    this.#timer = (this.#phase === 'idle' ? setBackgroundTimeout : setTimeout)(this.#onPartOver, this.#part);
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#phase = undefined;
  }

  readonly #onPartOver = (): void => {
    const isLate = performance.now() - this.#partStartedAt > this.#part + MIN_LATENESS;
    const isLast = this.#part >= this.#limit - (this.#stalledFor % this.#limit);
    if (isLate && this.#forgiven++ < MAX_FORGIVEN) this.extend();
    else if (isLast) {
      this.#stalledFor = (Math.floor(this.#stalledFor / this.#limit) + 1) * this.#limit;
      this.onStall(this.#phase as Phase, this.#stalledFor);
    } else {
      this.#stalledFor += this.#part;
      this.extend();
    }
  };
}
