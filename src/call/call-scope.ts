import type { Schemes } from '../request/credentials.js';
import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import type { ErrorSubject } from '../results/errors.js';
import { AbortError, NetworkError } from '../results/errors.js';
import { steadyNow } from '../runtime/timers.js';
import type { PooledCall, PoolManager } from '../transport/pool/pool-manager.js';
import type { ListNode } from '../util/linked-list.js';
import type { Caller } from './caller.js';
import { Scope } from './scope.js';
import type { CallSettings } from './settings.js';
import { type AbortWatcher, throwIfAborted, unwatch, watch } from './signals.js';

type ScopeSettings = Pick<CallSettings, 'pool'> &
  Partial<Pick<CallSettings, 'signals' | 'auth' | 'timeouts'>>;

/** The outermost scope of a call or a job. Its signals and its pool can cancel it, and a closing pool waits for it. */
export class CallScope extends Scope implements AbortWatcher, PooledCall, Caller {
  readonly startedAt = steadyNow();
  /** The deadline that the stages have laid down. */
  deadline = Infinity;
  #runningHooks = 0;
  #parent: Scope | undefined;
  #inPool: ListNode<PooledCall> | undefined;
  #onSignals: ListNode<AbortWatcher>[] | undefined;

  /** `request` is what an error names. */
  constructor(
    private readonly settings: ScopeSettings,
    private readonly request?: HttpRequest,
  ) {
    super();
    this.caller = this;
  }

  get pool(): PoolManager | undefined {
    return this.settings.pool;
  }

  get auth(): Schemes {
    return this.settings.auth ?? [];
  }

  get timeLeft(): number {
    return Math.min(this.deadline - steadyNow(), this.settings.timeouts?.attempt ?? Infinity);
  }

  get isRunningHook(): boolean {
    return this.#runningHooks > 0;
  }

  /** Throws if a signal has aborted or the parent is over; `detach()` must still follow. */
  attach(parent?: Scope): void {
    const { pool, signals } = this.settings;
    this.#inPool = pool?.addCall(this);
    this.#parent = parent;
    parent?.add(this);
    if (!signals?.length) return;
    this.#onSignals = signals.map((signal) => watch(signal, this));
    if (this.request) throwIfAborted(signals, this.request);
  }

  detach(): void {
    const { pool, signals } = this.settings;
    this.#onSignals?.forEach((node, index) => {
      unwatch(signals?.[index] as AbortSignal, node);
    });
    this.#parent?.remove(this);
    if (this.#inPool) pool?.removeCall(this.#inPool);
  }

  /** Stays attached for as long as some work takes that spans calls, or lies between them. */
  async hold<Value>(work: (scope: this) => Promise<Value>, parent?: Scope): Promise<Value> {
    try {
      this.attach(parent);
      return await work(this);
    } finally {
      this.detach();
    }
  }

  /** Runs the user's code, and waits for it no longer than `scope` lasts. */
  runHook<Value>(scope: Scope, hook: () => Value | PromiseLike<Value>): Value | Promise<Value> {
    scope.throwIfOver();
    const onEnd = () => void this.#runningHooks--;
    this.#runningHooks++;
    try {
      return scope.race(hook(), onEnd);
    } catch (error) {
      onEnd();
      throw error;
    }
  }

  /** Gives a function for one hook, which then does not count as running while a promise given to it is pending. */
  hookSuspender(): (work: Promise<unknown>) => void {
    let pending = 0;
    const onSettled = () => {
      if (--pending === 0) this.#runningHooks++;
    };
    return (work) => {
      if (pending++ === 0) this.#runningHooks--;
      work.then(onSettled, onSettled);
    };
  }

  onAbort(reason: unknown): void {
    this.cancel(new AbortError(this.#subject, reason));
  }

  onPoolDestroyed(): void {
    this.cancel(new NetworkError(this.#subject, 'POOL_DESTROYED', 'the pool was destroyed'));
  }

  get #subject(): ErrorSubject {
    return this.request ? subjectOf(this.request) : { method: '', url: '' };
  }
}
