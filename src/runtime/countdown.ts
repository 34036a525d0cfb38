// A limit is timed in parts. If the timer of a part fires late, our own event loop was blocked and the other side
// could not have been heard, so that part is timed again.
const PARTS = 4;
const MIN_LATENESS = 20;
/** So that a limit still runs out on an event loop that is always busy. */
const MAX_REPEATED_PARTS = 8;

/** Times another party, such as a server or a store. Time in which our event loop is blocked does not count. */
export class Countdown {
  #timer: NodeJS.Timeout | undefined;
  #counted = 0;
  #part = 0;
  #partStartedAt = 0;
  #repeatedParts = 0;
  #isOver = false;

  /** It stands still until `run()` is called. */
  constructor(
    readonly limit: number,
    private readonly onEnd: () => void,
    private readonly schedule: (callback: () => void, delay: number) => NodeJS.Timeout = setTimeout,
  ) {}

  /** The milliseconds that have been counted. */
  get elapsed(): number {
    const inPart = this.#timer === undefined ? 0 : performance.now() - this.#partStartedAt;
    return this.#counted + (this.#wasBlocked(inPart) ? 0 : inPart);
  }

  /** Starts or pauses it. */
  run(isRunning = true): void {
    if (this.#isOver || isRunning === (this.#timer !== undefined)) return;
    if (isRunning) this.#timeNextPart();
    else this.#pause();
  }

  /** Counts from zero again, even if it had run out. */
  restart(): void {
    // Reusing the timer is cheaper, but under jsdom a timer is only a number.
    const reusable = this.#counted === 0 && typeof this.#timer === 'object' ? this.#timer : undefined;
    this.#counted = 0;
    this.#repeatedParts = 0;
    this.#isOver = false;
    this.#partStartedAt = performance.now();
    if (reusable) reusable.refresh();
    else this.#timeNextPart();
  }

  /** Unlike a pause, this is not undone by `run()`. */
  stop(): void {
    this.#pause();
    this.#isOver = true;
  }

  #wasBlocked(inPart: number): boolean {
    return inPart > this.#part + MIN_LATENESS && this.#repeatedParts < MAX_REPEATED_PARTS;
  }

  #pause(): void {
    this.#counted = this.elapsed;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #timeNextPart(): void {
    const { limit, schedule } = this;
    clearTimeout(this.#timer);
    this.#part = Math.max(Math.min(Math.ceil(limit / PARTS), limit - this.#counted), 0);
    this.#partStartedAt = performance.now();
    this.#timer = schedule(() => this.#onPartOver(), this.#part);
  }

  #onPartOver(): void {
    const inPart = performance.now() - this.#partStartedAt;
    this.#timer = undefined;
    const wasBlocked = this.#wasBlocked(inPart);
    if (wasBlocked) this.#repeatedParts++;
    // Some fake timers fire without moving the clock.
    else this.#counted += Math.max(inPart, this.#part);
    this.#isOver = !wasBlocked && this.#counted >= this.limit;
    if (this.#isOver) this.onEnd();
    else this.#timeNextPart();
  }
}
