/** How much of the mean, and of the deviation, the latest sample makes up. These are TCP's (RFC 6298 section 2). */
const MEAN_GAIN = 1 / 8;
const DEVIATION_GAIN = 1 / 4;
/** The least room above the mean: a share of it, and some milliseconds for timers and the event loop. */
const MIN_HEADROOM = { share: 0.1, time: 5 };

/** How long requests have lately taken, in milliseconds. */
export class Latency {
  #mean: number;
  #deviation: number;

  constructor(first: number) {
    this.#mean = first;
    this.#deviation = first / 4;
  }

  get mean(): number {
    return this.#mean;
  }

  /** A time within which nearly all requests end. */
  get high(): number {
    return this.#mean + Math.max(3 * this.#deviation, this.#mean * MIN_HEADROOM.share + MIN_HEADROOM.time);
  }

  add(sample: number): void {
    this.#deviation += (Math.abs(sample - this.#mean) - this.#deviation) * DEVIATION_GAIN;
    this.#mean += (sample - this.#mean) * MEAN_GAIN;
  }
}

/** Adds a sample, which may be the first. */
export function withSample(latency: Latency | undefined, sample: number): Latency {
  latency?.add(sample);
  return latency ?? new Latency(sample);
}
