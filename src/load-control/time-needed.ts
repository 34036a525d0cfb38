import { remember } from '../util/values.js';
import { type Latency, withSample } from './latency.js';

const MAX_ENDPOINTS = 200;
const MIN_LIFETIME = 10_000;
/** A request that timed out would have needed more than it had. This is the guess at how much. */
const TIMEOUT_FACTOR = 1.5;
/** So many timeouts in a row are taken for an outage, which says nothing of the time after it. */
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
  #turns: Latency | undefined;
  /** These stand in for the turns, if those are not recorded. */
  #answers: Latency | undefined;
  #timeoutsInRow = 0;
  /** Requests that began before this time belong to an outage that is over. */
  #recoveredAt = -Infinity;

  /** For how long a request holds its permit or its connection. */
  get meanTurn(): number {
    return (this.#turns ?? this.#answers)?.mean ?? 0;
  }

  /** With this much time, nearly every request to that endpoint finishes. */
  forEndpoint(endpoint: string, now: number): number | undefined {
    return ifRecent(this.#byEndpoint.get(endpoint), now)?.latency.high;
  }

  /** The same for all endpoints together. It is 0 if nothing is known. */
  overall(now: number): number {
    return ifRecent(this.#overall, now)?.latency.high ?? 0;
  }

  recordTurn(startedAt: number, now: number): void {
    if (startedAt >= this.#recoveredAt) this.#turns = withSample(this.#turns, now - startedAt);
  }

  /** Takes in a request that has been answered or has timed out. */
  record(endpoint: string | undefined, startedAt: number, hasTimedOut: boolean, now: number): void {
    if (startedAt < this.#recoveredAt) return;
    if (!hasTimedOut && this.#timeoutsInRow >= TIMEOUTS_IN_OUTAGE) {
      this.#byEndpoint.clear();
      this.#overall = undefined;
      this.#turns = undefined;
      this.#answers = undefined;
      this.#recoveredAt = startedAt;
    }
    const duration = now - startedAt;
    this.#timeoutsInRow = hasTimedOut ? this.#timeoutsInRow + 1 : 0;
    if (!this.#turns) this.#answers = withSample(this.#answers, duration);
    this.#overall = updated(this.#overall, duration, hasTimedOut, now);
    if (endpoint === undefined) return;
    const estimate = updated(this.#byEndpoint.get(endpoint), duration, hasTimedOut, now);
    remember(this.#byEndpoint, endpoint, estimate, MAX_ENDPOINTS);
  }
}
