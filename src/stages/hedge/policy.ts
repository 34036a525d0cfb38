import { METHODS } from '../../request/framing.js';
import { DELAY, RATIO, type Rule, remember } from '../../util/values.js';

/** Options of `hedge()`. */
export interface HedgeOptions {
  /**
   * How long to wait for headers before the second request, in milliseconds. Default: the 95th percentile of
   * recent answers from that origin and URL template but at least 10, with no hedge until there have been 20.
   */
  readonly delay?: number | undefined;
  /**
   * How many hedges each request earns, so 0.1 allows one hedge for ten requests. The allowance starts at 5 and holds
   * at most 10. Default: 0.1.
   */
  readonly ratio?: number | undefined;
  /**
   * Further methods that you declare safe to send twice at once, such as `['POST']` for GraphQL queries. The list of
   * `retry()` does not count here. Default: none.
   */
  readonly methods?: readonly string[] | undefined;
}

export const HEDGE_RULES = { delay: DELAY, ratio: RATIO, methods: METHODS } satisfies Record<
  keyof HedgeOptions,
  Rule
>;

const STARTING_BUDGET = 5;
const MAX_BUDGET = 10;
const MIN_SAMPLES = 20;
const MAX_SAMPLES = 400;
/** Over HTTP/1.1 a hedge costs a connection, and reconnecting takes longer than a shorter delay could save. */
const MIN_DELAY = 10;
const MAX_TEMPLATES = 1000;

interface Latencies {
  readonly samples: number[];
  count: number;
  percentile: number | undefined;
}

/** Decides when and how often to hedge. All builders derived from one `hedge()` step share the policy. */
export class HedgePolicy {
  #budget = STARTING_BUDGET;
  readonly #latencies = new Map<string, Latencies>();
  #last = { method: '', origin: '', template: '', key: '' };

  constructor(private readonly options: HedgeOptions) {}

  /** The key under which latencies are grouped. The last key is reused, because a map must hash each new string. */
  keyFor(method: string, origin: string, template: string): string {
    const last = this.#last;
    if (method !== last.method || origin !== last.origin || template !== last.template)
      this.#last = { method, origin, template, key: `${method} ${origin} ${template.split('?', 1)[0]}` };
    return this.#last.key;
  }

  /** Credits the hedge budget for a request, and returns the delay before its hedge. */
  begin(key: string): number | undefined {
    this.#budget = Math.min(this.#budget + (this.options.ratio ?? 0.1), MAX_BUDGET);
    return this.options.delay ?? this.#latencies.get(key)?.percentile;
  }

  get canSpend(): boolean {
    return this.#budget >= 1;
  }

  spend(): void {
    this.#budget--;
  }

  refund(): void {
    this.#budget++;
  }

  record(key: string, latency: number): void {
    if (this.options.delay !== undefined) return;
    const latencies = this.#latencies.get(key) ?? { samples: [], count: 0, percentile: undefined };
    latencies.samples[latencies.count++ % MAX_SAMPLES] = latency;
    // A sort for every sample costs too much. Fast samples cannot lower the minimum delay, so their sort can wait.
    const isAtMinimum = latencies.percentile === MIN_DELAY && latency < MIN_DELAY;
    const isDue = latencies.count % (isAtMinimum ? MAX_SAMPLES : MIN_SAMPLES) === 0;
    if (isDue || latencies.count === 1) remember(this.#latencies, key, latencies, MAX_TEMPLATES);
    if (!isDue) return;
    const sorted = Float64Array.from(latencies.samples).sort();
    // Timers count whole milliseconds, and can fire up to one early.
    const percentile = Math.ceil(sorted[Math.ceil(sorted.length * 0.95) - 1] as number) + 1;
    latencies.percentile = Math.max(percentile, MIN_DELAY);
  }
}
