import { DEFAULT_IDLE_TIMEOUT, type Timeouts } from '../call/settings.js';
import { restart, setBackgroundTimeout } from '../timers.js';

export type Phase = 'connect' | 'headers' | 'idle';

export function hasPhaseLimits(limits: Timeouts): boolean {
  return (limits.connect ?? limits.headers ?? limits.idle) !== undefined;
}

/** The limit on whichever phase an exchange is in. */
export class PhaseTimer {
  #phase: Phase | undefined;
  #timer: NodeJS.Timeout | undefined;
  #limit = Infinity;
  #stalledFor = 0;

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
    if (this.#limit === Infinity) return;
    // A body that nobody reads is no reason to keep the process alive.
    this.#timer = (phase === 'idle' ? setBackgroundTimeout : setTimeout)(this.#expire, this.#limit);
  }

  /** The body has moved. */
  touch(): void {
    this.#stalledFor = 0;
    this.extend();
  }

  /** Waits for the limit once more. */
  extend(): void {
    this.#timer &&= restart(this.#timer, this.#expire, this.#limit);
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#phase = undefined;
  }

  readonly #expire = (): void => {
    this.#stalledFor += this.#limit;
    this.onStall(this.#phase as Phase, this.#stalledFor);
  };
}
