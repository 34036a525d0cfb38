import type { Progress } from '../request/body/upload.js';
import type { HttpRequest } from '../request/http-request.js';
import type { ResponseHead } from '../response/head/head.js';
import type { ReceivedResponse } from '../response/response.js';
import { steadyNow } from '../runtime/timers.js';
import type { Call } from './call.js';
import type { Gate } from './gate.js';
import type { Scope } from './scope.js';

/** The pipeline, or the rest of it as a stage sees it. */
export type Next = (request: HttpRequest, attempt: Attempt) => Promise<ReceivedResponse>;

/** One step of the pipeline, made from its own settings. Whatever it waits for must end when `attempt.scope` does. */
export type Stage = (request: HttpRequest, attempt: Attempt, next: Next) => Promise<ReceivedResponse>;

/** The places where a request can be, each with the milliseconds there after which its credentials are renewed. */
const OUTDATED_AFTER = {
  stages: Infinity,
  store: 20,
  'shared request': 0,
  gate: 0,
  pool: 0,
  connecting: 1000,
  wire: Infinity,
  'body source': Infinity,
};
export type Place = keyof typeof OUTDATED_AFTER;

/** True once a request has left all of our queues. */
export const isUnderWay = (place: Place): boolean =>
  place === 'connecting' || place === 'wire' || place === 'body source';

const NO_GATES: readonly Gate[] = [];

/** Whatever a request carries to say who asks: a token, a signature, cookies. */
export interface Credentials {
  /** The request before the credentials were added. */
  readonly anonymous: HttpRequest;
  /** Counts the request's waits and sendings. Each of those outdates the credentials. */
  readonly age: { count: number };
  /** Makes the request again, with current credentials. */
  readonly renew: (attempt: Attempt) => Promise<HttpRequest>;
}

type Reports = 'hasLeft' | 'isPaced' | 'movedAt' | 'beganAt';

/** What a stage can lay down for the stages below it. The fields of `Attempt` say what each term means. */
export type Terms = Partial<Omit<Attempt, 'call' | 'gates' | Reports>> & { readonly gate?: Gate };

/**
 * One try at getting a response, which travels down the pipeline beside its request. Stages know nothing of each
 * other. A stage adds its terms with `with()`, and what happens below is reported to the attempts above.
 */
export class Attempt {
  readonly scope: Scope;
  /** When the call's time runs out. Like all times here, it is on the clock of `steadyNow()`. */
  readonly deadline: number;
  /** The milliseconds that the call had in all, when it began. */
  readonly timeLimit: number;
  /** The conditions that the request has to meet as it leaves. */
  readonly gates: readonly Gate[];
  readonly credentials: Credentials | undefined;
  /** How many redirects may be followed. `undefined` if the caller gets a redirect as it is. */
  readonly maxRedirects: number | undefined;
  /** Counts the attempts of a request, from 1. */
  readonly number: number;
  /** True if a failure would be retried. */
  readonly hasRetryLeft: boolean;
  /** For a terminal that runs the pipeline several times under one retry limit. */
  readonly earlierRetries: { readonly count: number; add(): void } | undefined;
  /** True for a hedge: a second copy of a request, which is worth sending only at once. */
  readonly isHedge: boolean;
  /** Calls share one request only if this is equal, so that no call waits in a queue that is not its own. */
  readonly coalescingGroup: string;
  readonly onUploadProgress: ((progress: Progress) => void) | undefined;
  /** Hears of each place that the request moves to. A hedge's moves are not reported above the hedge stage. */
  readonly onMove: ((place: Place) => void) | undefined;
  /** Hears of each response head as it arrives. It returns false to hide the head from the attempts above. */
  readonly onHead: ((head: ResponseHead) => unknown) | undefined;
  /** Hears of each changed request that the middleware of an attempt passes on. */
  readonly onRewrite: ((request: HttpRequest) => void) | undefined;

  /** True once a request has begun to go out, so that a server may have heard of it. */
  hasLeft = false;
  /** True once a 429 has reached a gate that holds later requests to the server's quota. */
  isPaced = false;
  /** When the request last changed its place. */
  movedAt = 0;
  /** When the request last left all queues. */
  beganAt = 0;
  #place: Place = 'stages';

  constructor(
    readonly call: Call,
    terms: Terms = {},
    private readonly parent?: Attempt,
  ) {
    const gates = parent?.gates ?? NO_GATES;
    this.gates = terms.gate ? [...gates, terms.gate] : gates;
    this.scope = terms.scope ?? parent?.scope ?? call.scope;
    this.deadline = Math.min(terms.deadline ?? Infinity, parent?.deadline ?? Infinity);
    if (terms.deadline !== undefined) call.scope.deadline = this.deadline;
    this.timeLimit = Math.min(terms.timeLimit ?? Infinity, parent?.timeLimit ?? Infinity);
    this.credentials = terms.credentials ?? parent?.credentials;
    this.maxRedirects = terms.maxRedirects ?? parent?.maxRedirects;
    this.number = terms.number ?? parent?.number ?? 1;
    this.hasRetryLeft = terms.hasRetryLeft ?? parent?.hasRetryLeft ?? false;
    this.earlierRetries = terms.earlierRetries ?? parent?.earlierRetries;
    this.isHedge = terms.isHedge ?? parent?.isHedge ?? false;
    this.coalescingGroup = terms.coalescingGroup ?? parent?.coalescingGroup ?? '';
    this.onUploadProgress = terms.onUploadProgress ?? (parent ?? call.settings).onUploadProgress;
    this.onMove = terms.onMove;
    this.onHead = terms.onHead;
    this.onRewrite = terms.onRewrite;
  }

  with(terms: Terms): Attempt {
    return new Attempt(this.call, terms, this);
  }

  /** The credentials for a stage that changes the request, so that a renewal makes the same change. */
  credentialsWith(
    change: (request: HttpRequest) => HttpRequest | Promise<HttpRequest>,
  ): Credentials | undefined {
    const { credentials } = this;
    return credentials && { ...credentials, renew: (attempt) => credentials.renew(attempt).then(change) };
  }

  /** Notes the request's new place, and reports it to the attempts above. */
  moveTo(place: Place): void {
    if (place === this.#place) return;
    const now = steadyNow();
    const isOutdated = place === 'wire' || now - this.movedAt >= OUTDATED_AFTER[this.#place];
    if (this.credentials && isOutdated) this.credentials.age.count++;
    const begins = isUnderWay(place) && !isUnderWay(this.#place);
    this.#place = place;
    this.movedAt = now;
    for (let above: Attempt | undefined = this; above; above = above.parent) {
      above.hasLeft ||= place === 'wire';
      if (above.isHedge !== this.isHedge) continue;
      if (begins) above.beganAt = now;
      above.onMove?.(place);
    }
  }

  /** Waits in a place, but no longer than the scope lasts. */
  wait<Value>(place: Place, work: Promise<Value>): Promise<Value> {
    this.moveTo(place);
    return Promise.resolve(this.scope.race(work, () => this.moveTo('stages')));
  }

  reportHead(head: ResponseHead): void {
    if (this.onHead?.(head) !== false) this.parent?.reportHead(head);
  }

  reportRewrite(request: HttpRequest): void {
    this.onRewrite?.(request);
    this.parent?.reportRewrite(request);
  }

  report(fact: 'hasLeft' | 'isPaced'): void {
    this[fact] = true;
    this.parent?.report(fact);
  }
}
