import { DEFAULT_IDLE_TIMEOUT, type Timeouts } from '../call/settings.js';
import { Countdown } from '../runtime/countdown.js';
import { setBackgroundTimeout } from '../runtime/timers.js';

export type Phase = 'connect' | 'headers' | 'idle';

export function hasPhaseLimits(limits: Timeouts): boolean {
  return (limits.connect ?? limits.headers ?? limits.idle) !== undefined;
}

/** Times the current phase of an exchange. `onStall` is called each time that the limit passes, until `stop()`. */
export class PhaseTimer {
  #phase: Phase | undefined;
  #countdown: Countdown | undefined;
  #stalledFor = 0;

  constructor(
    private readonly limits: Timeouts,
    private readonly isStreamed: boolean,
    private readonly onStall: (phase: Phase, stalledFor: number) => void,
  ) {}

  /** Starts timing a phase, unless that phase is being timed already. */
  enter(phase: Phase): void {
    if (phase === this.#phase) return;
    this.stop();
    this.#phase = phase;
    const limit =
      this.limits[phase] ?? (phase === 'idle' && this.isStreamed ? DEFAULT_IDLE_TIMEOUT : Infinity);
    if (limit === Infinity) return;
    const onEnd = () => {
      this.#countdown?.restart();
      this.#stalledFor += limit;
      this.onStall(phase, this.#stalledFor);
    };
    // A body that nobody reads is no reason to keep the process alive.
    this.#countdown = new Countdown(limit, onEnd, phase === 'idle' ? setBackgroundTimeout : setTimeout);
    this.touch();
  }

  /** Restarts the limit after progress on the body. */
  touch(): void {
    this.#stalledFor = 0;
    this.#countdown?.restart();
  }

  stop(): void {
    this.#countdown?.stop();
    this.#countdown = undefined;
    this.#phase = undefined;
  }
}
