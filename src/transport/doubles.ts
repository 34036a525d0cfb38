// What the main entry knows of test doubles. `reqwright/stubs` and `reqwright/recording` are built apart from it.
import type { AsyncLocalStorage } from 'node:async_hooks';
import { hasMethod } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';
import type { UndiciDispatcher } from './dispatcher.js';
import type { TransportHandler } from './handler.js';

/** The way that a request would go with no double in place. */
export interface RealWay {
  /** True if it has no connection option, proxy or dispatcher, so that any client would go the same way. */
  readonly isPlain: boolean;
  send(handler: TransportHandler): void;
}

/** A request that is on its way to msw's handlers. */
export interface MockedRequest {
  readonly real: RealWay;
  readonly handler: TransportHandler;
  /** Set by a recording that answers the handler by itself, so that msw's response is passed over. */
  isTaken: boolean;
}

export type Double = UndiciDispatcher | ((handler: TransportHandler, real: RealWay) => void);

export const FIND_DOUBLE: unique symbol = Symbol.for('reqwright.stubs');
export const MOCKED_REQUESTS: unique symbol = Symbol.for('reqwright.recording');
/** The mark of a function that `toFetch()` has made. It holds that function, which tells it from a mock's proxy of it. */
export const OWN_FETCH: unique symbol = Symbol.for('reqwright.fetch');

const NEW_DISPATCHER: unique symbol = Symbol.for('undici.globalDispatcher.2');
const OLD_DISPATCHER: unique symbol = Symbol.for('undici.globalDispatcher.1');
const LOOPBACK = /\/\/(?:(?:.*\.)?localhost|127\.[\d.]+|\[::1\])(?::\d+)?$/;

/** The two entries leave these on the global object. */
export const testHooks = globalThis as {
  [FIND_DOUBLE]?: (url: string, isFetchCall: boolean) => Double | undefined;
  [MOCKED_REQUESTS]?: AsyncLocalStorage<MockedRequest>;
};

type GlobalDispatcher = (UndiciDispatcher & { isMockActive?: boolean }) | undefined;
const globals = globalThis as { [NEW_DISPATCHER]?: GlobalDispatcher; [OLD_DISPATCHER]?: GlobalDispatcher };

export function globalMockAgent(): UndiciDispatcher | undefined {
  if (globals[NEW_DISPATCHER]?.isMockActive) return globals[NEW_DISPATCHER];
  return globals[OLD_DISPATCHER]?.isMockActive ? globals[OLD_DISPATCHER] : undefined;
}

export function isMockDispatcher(dispatcher: UndiciDispatcher | undefined): boolean {
  return hasMethod(dispatcher, 'disableNetConnect') || hasMethod(dispatcher, 'intercept');
}

/** Those of Vitest, Jest, node:test, sinon and fetch-mock. */
function hasMarkOfMock(fetch: Partial<Record<string, unknown>> | undefined): boolean {
  return Boolean(fetch?._isMockFunction ?? fetch?.mock ?? fetch?.isSinonProxy ?? fetch?.fetchMock);
}

/** For a request that is about to be real, although a test seems to expect otherwise. */
export function warnOfUnusedDouble(origin: string): void {
  if (!hasMarkOfMock(globalThis.fetch as never) && !globalMockAgent()) return;
  if (LOOPBACK.test(origin) || testHooks[FIND_DOUBLE]) return;
  warnOnce(
    "fetch is mocked, but reqwright does not use fetch, so this request is real; add import 'reqwright/stubs' to your test set-up",
  );
}
