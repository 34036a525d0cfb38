/** The weights of a new sample in the moving mean and deviation. The values are TCP's (RFC 6298 section 2). */
const MEAN_GAIN = 1 / 8;
const DEVIATION_GAIN = 1 / 4;
/** `high` exceeds the mean by at least this share, plus some milliseconds for timers and the event loop. */
const MIN_HEADROOM = { share: 0.1, time: 5 };

/** A moving average of request latency, in milliseconds. */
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

export function withSample(latency: Latency | undefined, sample: number): Latency {
  latency?.add(sample);
  return latency ?? new Latency(sample);
}
