import type { HttpRequest } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { AbortError } from '../results/errors.js';
import { LinkedList, type ListNode } from '../util/linked-list.js';

export interface AbortWatcher {
  onAbort(reason: unknown): void;
}

// However many calls share a signal, it has one listener, and none once they have ended.
const watchersBySignal = new WeakMap<AbortSignal, LinkedList<AbortWatcher>>();

function notifyWatchers(this: AbortSignal): void {
  for (const watcher of watchersBySignal.get(this)?.values() ?? []) watcher.onAbort(this.reason);
}

export function throwIfAborted(signals: readonly AbortSignal[], request: HttpRequest): void {
  for (const signal of signals) if (signal.aborted) throw new AbortError(subjectOf(request), signal.reason);
}

export function watch(signal: AbortSignal, watcher: AbortWatcher): ListNode<AbortWatcher> {
  let watchers = watchersBySignal.get(signal);
  if (!watchers) {
    watchers = new LinkedList();
    watchersBySignal.set(signal, watchers);
  }
  if (watchers.size === 0) signal.addEventListener('abort', notifyWatchers);
  return watchers.add(watcher);
}

export function unwatch(signal: AbortSignal, node: ListNode<AbortWatcher>): void {
  const watchers = watchersBySignal.get(signal);
  watchers?.remove(node);
  if (watchers?.size === 0) signal.removeEventListener('abort', notifyWatchers);
}
