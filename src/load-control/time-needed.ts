import { remember } from '../util/values.js';
import { type Latency, withSample } from './latency.js';

const MAX_ENDPOINTS = 200;
const MIN_LIFETIME = 10_000;
/** A request that timed out is assumed to have needed this multiple of the time that it had. */
const TIMEOUT_FACTOR = 1.5;
/** This many timeouts in a row count as an outage, whose samples are discarded at the next success. */
const TIMEOUTS_IN_OUTAGE = 3;

interface Estimate {
  readonly latency: Latency;
  updatedAt: number;
}

const ifRecent = (estimate: Estimate | undefined, now: number) =>
  estimate && now - estimate.updatedAt < MIN_LIFETIME + estimate.latency.high ? estimate : undefined;

function updated(
  earlier: Estimate | undefined,
  duration: number,
  hasTimedOut: boolean,
  now: number,
): Estimate {
  const known = ifRecent(earlier, now);
  if (known && hasTimedOut && duration < known.latency.mean) return known;
  const latency = withSample(known?.latency, hasTimedOut ? duration * TIMEOUT_FACTOR : duration);
  if (known) known.updatedAt = now;
  return known ?? { latency, updatedAt: now };
}

/** Learns how much time requests need once they have left a queue. */
export class TimeNeeded {
  readonly #byEndpoint = new Map<string, Estimate>();
  #overall: Estimate | undefined;
  #turnLength: Latency | undefined;
  /** Response latency stands in for the length of a turn in a queue that records no turns. */
  #responseLatency: Latency | undefined;
  #timeoutsInRow = 0;
  /** Requests that began before this time belong to an outage that is over. */
  #recoveredAt = -Infinity;

  /** The mean time for which a request holds its permit or its connection. */
  get meanTurn(): number {
    return (this.#turnLength ?? this.#responseLatency)?.mean ?? 0;
  }

  /** The time within which nearly every request to the endpoint finishes. */
  forEndpoint(endpoint: string, now: number): number | undefined {
    return ifRecent(this.#byEndpoint.get(endpoint), now)?.latency.high;
  }

  /** The time within which nearly every request to any endpoint finishes, or 0 without recent samples. */
  overall(now: number): number {
    return ifRecent(this.#overall, now)?.latency.high ?? 0;
  }

  recordTurn(startedAt: number, now: number): void {
    if (startedAt >= this.#recoveredAt) this.#turnLength = withSample(this.#turnLength, now - startedAt);
  }

  record(endpoint: string | undefined, startedAt: number, hasTimedOut: boolean, now: number): void {
    if (startedAt < this.#recoveredAt) return;
    if (!hasTimedOut && this.#timeoutsInRow >= TIMEOUTS_IN_OUTAGE) {
      this.#byEndpoint.clear();
      this.#overall = undefined;
      this.#turnLength = undefined;
      this.#responseLatency = undefined;
      this.#recoveredAt = startedAt;
    }
    const duration = now - startedAt;
    this.#timeoutsInRow = hasTimedOut ? this.#timeoutsInRow + 1 : 0;
    if (!this.#turnLength) this.#responseLatency = withSample(this.#responseLatency, duration);
    this.#overall = updated(this.#overall, duration, hasTimedOut, now);
    if (endpoint === undefined) return;
    const estimate = updated(this.#byEndpoint.get(endpoint), duration, hasTimedOut, now);
    remember(this.#byEndpoint, endpoint, estimate, MAX_ENDPOINTS);
  }
}
