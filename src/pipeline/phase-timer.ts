import { restart, setBackgroundTimeout } from '../timers.js';
import { DEFAULT_IDLE_TIMEOUT, type Timeouts } from './settings.js';

export type Phase = 'connect' | 'headers' | 'idle';

export interface Timed {
  /** True while the body stands still because a reader that is attached has not asked for more. */
  readonly waitsForReader: boolean;
  onTimeout(phase: Phase, limit: number): void;
}

/** The limit on whichever phase an exchange is in. */
export class PhaseTimer {
  #phase: Phase | undefined;
  #timer: NodeJS.Timeout | undefined;
  #limit = Infinity;
  #stalledFor = 0;

  private constructor(
    private readonly limits: Timeouts,
    private readonly timed: Timed,
  ) {}

  /** Gives `undefined` if no phase has a limit. */
  static create(limits: Timeouts, isStreamed: boolean, timed: Timed): PhaseTimer | undefined {
    if (isStreamed) return new PhaseTimer({ idle: DEFAULT_IDLE_TIMEOUT, ...limits }, timed);
    return (limits.connect ?? limits.headers ?? limits.idle) === undefined
      ? undefined
      : new PhaseTimer(limits, timed);
  }

  /** Starts timing a phase, unless that one is running already. */
  enter(phase: Phase): void {
    if (phase === this.#phase) return;
    this.stop();
    this.#phase = phase;
    this.#limit = this.limits[phase] ?? Infinity;
    if (this.#limit === Infinity) return;
    // A body that nobody reads is no reason to keep the process alive.
    this.#timer =
      phase === 'idle'
        ? setBackgroundTimeout(this.#expire, this.#limit)
        : setTimeout(this.#expire, this.#limit);
  }

  /** The body has moved. */
  touch(): void {
    this.#stalledFor = 0;
    this.#restart();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#phase = undefined;
  }

  #restart(): void {
    this.#timer &&= restart(this.#timer, this.#expire, this.#limit);
  }

  readonly #expire = (): void => {
    this.#stalledFor += this.#limit;
    // A slow reader is not an idle server. But one that has been abandoned must not hold a socket for ever.
    if (this.timed.waitsForReader && this.#stalledFor < DEFAULT_IDLE_TIMEOUT) this.#restart();
    else this.timed.onTimeout(this.#phase as Phase, this.#stalledFor);
  };
}
