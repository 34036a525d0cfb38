/** A sliding window log of start times, which allows at most `rate` starts in any `per` milliseconds. */
export class RateWindow {
  #starts: number[] = [];
  /** The starts before this index have left the window. */
  #oldest = 0;

  constructor(
    private readonly rate: number,
    private readonly per: number,
  ) {}

  add(now: number): void {
    if (this.rate !== Infinity) this.#starts.push(now);
  }

  /** Takes back a start that did not happen. */
  remove(time: number): void {
    const index = this.#starts.lastIndexOf(time);
    if (index >= this.#oldest) this.#starts.splice(index, 1);
  }

  isEmpty(now: number): boolean {
    return this.#count(now) === 0;
  }

  /** The earliest start for a request behind `ahead` other requests, if no request starts before `from`. */
  earliestStart(now: number, from: number, ahead: number): number {
    if (this.rate === Infinity) return from;
    const windows = Math.floor(ahead / this.rate);
    const count = this.#count(now);
    const replaced = count + (ahead % this.rate) - this.rate;
    const first = replaced < 0 ? from : (this.#starts[this.#oldest + replaced] as number) + this.per;
    return Math.max(first, from) + windows * this.per;
  }

  #count(now: number): number {
    while ((this.#starts[this.#oldest] ?? Infinity) + this.per <= now) this.#oldest++;
    if (this.#oldest > this.#starts.length / 2) {
      this.#starts = this.#starts.slice(this.#oldest);
      this.#oldest = 0;
    }
    return this.#starts.length - this.#oldest;
  }
}
