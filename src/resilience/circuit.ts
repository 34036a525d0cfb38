/** `half-open` once the time is up, when one probe at a time is let through. */
export type CircuitState = 'closed' | 'open' | 'half-open';

export interface CircuitRules {
  readonly failures: number;
  readonly failureRatio: number;
  readonly minimumRequests: number;
  readonly window: number;
  readonly openFor: number;
  readonly maxOpenFor: number;
}

/** A request that has been let through. Its result counts only in the period that it began in. */
export interface Pass {
  readonly period: number;
}

/** The window moves on in this many steps. */
const BUCKETS = 10;
/** A probe with no timeout of its own gives up its slot after this long. */
const MAX_PROBE_TIME = 30_000;

/** The state of one key of a breaker. It has no timer: time is looked at when a request comes. */
export class Circuit {
  state: CircuitState = 'closed';
  openUntil = 0;
  lastFailure: unknown;
  running = 0;
  #pass: Pass = { period: 0 };
  #probe: Pass | undefined;
  #probeUntil = 0;
  #openings = 0;
  #failuresInRow = 0;
  #buckets: { readonly until: number; requests: number; failures: number }[] = [];

  constructor(private readonly rules: CircuitRules) {}

  get isBusy(): boolean {
    return this.running > 0;
  }

  isIdle(now: number): boolean {
    const lastUse = this.#buckets.at(-1)?.until ?? -Infinity;
    return !this.isBusy && this.state === 'closed' && lastUse + this.rules.window <= now;
  }

  /** `undefined` turns the request away. Else `leave()` must follow. */
  enter(now: number): Pass | undefined {
    if (this.state === 'open' && now >= this.openUntil) this.#change('half-open');
    if (this.state === 'open' || (this.#probe && now < this.#probeUntil)) return undefined;
    this.running++;
    if (this.state === 'closed') return this.#pass;
    this.#probe = { ...this.#pass };
    this.#probeUntil = now + MAX_PROBE_TIME;
    return this.#probe;
  }

  /** False if the circuit has opened since the pass was given, and has not closed again. */
  honours(pass: Pass): boolean {
    return this.state === 'closed' || pass.period === this.#pass.period;
  }

  /** `hasFailed` is `undefined` for a result that says nothing about the upstream. */
  leave(pass: Pass, hasFailed: boolean | undefined, now: number): void {
    this.running--;
    if (pass === this.#probe) this.#probe = undefined;
    if (hasFailed === undefined || pass.period !== this.#pass.period) return;
    if (this.state === 'closed') {
      if (this.#count(hasFailed, now)) this.#open(now);
    } else if (hasFailed) {
      this.#open(now);
    } else {
      this.#openings = 0;
      this.lastFailure = undefined;
      this.#change('closed');
    }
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
    // Shortened at random, so that replicas do not all probe at once.
    this.openUntil = now + Math.min(openFor * 2 ** this.#openings++, maxOpenFor) * (1 - Math.random() / 5);
    this.#change('open');
  }

  #change(state: CircuitState): void {
    this.state = state;
    this.#pass = { period: this.#pass.period + 1 };
    this.#probe = undefined;
    this.#failuresInRow = 0;
    this.#buckets = [];
  }
}
