import type { CircuitState } from '../../call/diagnostics.js';
import { type Latency, withSample } from '../../load-control/latency.js';
import { steadyNow } from '../../runtime/timers.js';

export interface CircuitRules {
  readonly failures: number;
  readonly failureRatio: number;
  readonly minimumRequests: number;
  readonly window: number;
  readonly openFor: number;
  readonly maxOpenFor: number;
}

/** An admitted request. Its result counts only if the circuit has not changed state since, which `period` tracks. */
export interface Pass {
  readonly period: number;
  isRunning: boolean;
}

/** The sliding window consists of this many buckets. */
const BUCKETS = 10;
/** A probe with no timeout of its own gives up its slot after this long. */
const MAX_PROBE_TIME = 30_000;
/** For this long after a circuit first opens, queued requests wait for the probes, however short their queue was. */
const MIN_WAIT_FOR_PROBE = 1000;
// A timeout never counts if the upstream had the request for less than the minimum share of the time limit, and always
// counts if the upstream had the request for the maximum share.
const MIN_SHARE_OF_LIMIT = 0.5;
const MAX_SHARE_OF_LIMIT = 0.9;

/** The state of one key of a breaker. A circuit has no timer, and reads the clock when a request arrives. */
export class Circuit {
  state: CircuitState = 'closed';
  openUntil = 0;
  lastFailure: unknown;
  #latency: Latency | undefined;
  /** The calls and connections whose failures have been counted since the state last changed. */
  #causes = new WeakSet<object>();
  #running = 0;
  #period = 0;
  #probe: Pass | undefined;
  #probeUntil = 0;
  /** The latest time at which a queue held up by the open circuit was forecast to be empty. */
  #backlogEndsAt = 0;
  #change: { readonly promise: Promise<void>; resolve(): void } | undefined;
  #openings = 0;
  #failuresInRow = 0;
  #buckets: { readonly until: number; requests: number; failures: number }[] = [];

  constructor(private readonly rules: CircuitRules) {}

  get isBusy(): boolean {
    return this.#running > 0 || this.#change !== undefined;
  }

  isIdle(now: number): boolean {
    const lastUse = this.#buckets.at(-1)?.until ?? -Infinity;
    return !this.isBusy && this.state === 'closed' && lastUse + this.rules.window <= now;
  }

  /** Until when new requests are kept out, unless a probe ends sooner. */
  get blockedUntil(): number {
    return this.#probe ? this.#probeUntil : this.state === 'open' ? this.openUntil : 0;
  }

  /** Whether a request may go out now. `pass` is the one that the request got when it began to connect. */
  admits(pass: Pass | undefined, now: number): boolean {
    return now >= this.blockedUntil || (pass !== undefined && pass === this.#probe);
  }

  /** Admits a request that `admits()` allows. The caller must call `leave()` afterwards. */
  enter(earlier: Pass | undefined, now: number): Pass {
    if (earlier?.isRunning && earlier.period === this.#period) return earlier;
    if (earlier) this.leave(earlier);
    if (this.state === 'open') this.#become('half-open');
    const pass = { period: this.#period, isRunning: true };
    this.#running++;
    if (this.state === 'closed') return pass;
    this.#probe = pass;
    this.#probeUntil = now + MAX_PROBE_TIME;
    return pass;
  }

  leave(pass: Pass): void {
    if (pass.isRunning) this.#running--;
    pass.isRunning = false;
    if (pass === this.#probe) this.#endProbe();
  }

  // A queued request waits for the probe if the probe is due before its queue would have been empty anyway, so that a
  // short outage does not fail a long batch.
  isWorthWaitingFor(backlogEndsAt: number): boolean {
    this.#backlogEndsAt = Math.max(this.#backlogEndsAt, backlogEndsAt);
    return backlogEndsAt > 0 && this.openUntil <= this.#backlogEndsAt;
  }

  /** Resolves when the state changes or a probe ends. */
  nextChange(): Promise<void> {
    if (this.#change) return this.#change.promise;
    let resolve = () => {};
    const promise = new Promise<void>((given) => {
      resolve = given;
    });
    this.#change = { promise, resolve };
    return promise;
  }

  /** Whether a timeout counts against the upstream, which had the request for `duration` of the `limit`. */
  isUpstreamTimeout(duration: number, limit: number): boolean {
    const overdue = Math.max(2 * (this.#latency?.high ?? 0), limit * MIN_SHARE_OF_LIMIT);
    return duration >= Math.min(overdue, limit * MAX_SHARE_OF_LIMIT);
  }

  recordSuccess(pass: Pass, duration: number): void {
    this.#latency = withSample(this.#latency, duration);
    if (pass.period !== this.#period) return;
    if (this.state === 'closed') this.#count(false, steadyNow());
    else this.close();
  }

  /** Counts a failure, unless one of its causes has been counted. `describe` is called only if the circuit opens. */
  recordFailure(pass: Pass, causes: readonly object[], describe: () => unknown): void {
    if (pass.period !== this.#period) return;
    const isKnown = causes.some((cause) => this.#causes.has(cause));
    for (const cause of causes) this.#causes.add(cause);
    const now = steadyNow();
    if (this.state === 'closed' && (isKnown || !this.#count(true, now))) return;
    this.lastFailure = describe();
    this.#open(now);
  }

  close(): void {
    this.#openings = 0;
    this.openUntil = 0;
    this.lastFailure = undefined;
    this.#become('closed');
  }

  /** Returns true if the failures are now too many. */
  #count(hasFailed: boolean, now: number): boolean {
    const { window, failures, failureRatio, minimumRequests } = this.rules;
    let bucket = this.#buckets.at(-1);
    if (!bucket || bucket.until <= now) {
      const until = now + window / BUCKETS;
      bucket = { until, requests: 0, failures: 0 };
      this.#buckets = [...this.#buckets.filter((older) => older.until + window > until), bucket];
    }
    bucket.requests++;
    this.#failuresInRow = hasFailed ? this.#failuresInRow + 1 : 0;
    if (!hasFailed) return false;
    bucket.failures++;
    const sum = (field: 'requests' | 'failures') =>
      this.#buckets.reduce((total, each) => total + each[field], 0);
    const requests = sum('requests');
    return (
      this.#failuresInRow >= failures ||
      (requests >= minimumRequests && sum('failures') >= requests * failureRatio)
    );
  }

  #open(now: number): void {
    const { openFor, maxOpenFor } = this.rules;
    if (this.#openings === 0) this.#backlogEndsAt = now + MIN_WAIT_FOR_PROBE;
    // Jitter keeps replicas from all probing at once.
    this.openUntil = now + Math.min(openFor * 2 ** this.#openings++, maxOpenFor) * (1 - Math.random() / 5);
    this.#become('open');
  }

  #become(state: CircuitState): void {
    this.state = state;
    this.#period++;
    this.#failuresInRow = 0;
    this.#buckets = [];
    this.#causes = new WeakSet();
    this.#endProbe();
  }

  #endProbe(): void {
    this.#probe = undefined;
    this.#change?.resolve();
    this.#change = undefined;
  }
}
