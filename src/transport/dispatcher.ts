import type { Dispatcher } from 'undici';
import { load } from '../load.js';
import { headerPairs } from '../request/headers.js';
import { fromHeaderRecord } from '../response/raw-headers.js';
import { hasMethod } from '../values.js';
import { invalidSettings } from './failures.js';
import type { Wire, WireHandler } from './wire.js';

/** Any dispatcher of undici 7 or 8, such as an `Agent`, a `BalancedPool` or a `MockAgent`. */
export interface UndiciDispatcher {
  /** undici's own method. */
  dispatch(options: never, handler: never): boolean;
}

export const CODINGS_ON_DISPATCHER =
  'a dispatcher can send no transfer coding but "chunked", as undici refuses the header; use compress(), or a pool';

/** undici's mocks can match a body only if it is a string. */
function bodyFor(dispatcher: UndiciDispatcher, body: Wire['body']): Wire['body'] | string {
  const isMock = hasMethod(dispatcher, 'disableNetConnect') || hasMethod(dispatcher, 'intercept');
  return isMock && Buffer.isBuffer(body) && load.buffer().isUtf8(body) ? body.toString() : body;
}

/** Sends on a user's dispatcher, through the handler interface that undici 7 and 8 have in common. */
export function sendOnDispatcher(dispatcher: UndiciDispatcher, wire: Wire, handler: WireHandler): void {
  const { request, path, method, headersTimeout, bodyTimeout } = wire;
  if (request.transferCodings?.length) throw invalidSettings(CODINGS_ON_DISPATCHER);
  // Interceptors and mocks read headers as a record.
  const headers = Object.fromEntries(headerPairs(wire.headers));
  const body = bodyFor(dispatcher, wire.body);
  const options = { origin: request.origin, path, method, headers, body, headersTimeout, bodyTimeout };

  handler.onConnecting();
  (dispatcher as Dispatcher).dispatch(options as Dispatcher.DispatchOptions, {
    onRequestStart: (controller) => handler.onConnect((error) => controller.abort(error)),
    onResponseStart: (controller, status, record, statusText = '') => {
      handler.onHeaders(status, fromHeaderRecord(record), () => controller.resume(), statusText);
    },
    onResponseData: (controller, chunk) => {
      if (!handler.onData(chunk)) controller.pause();
    },
    onResponseEnd: () => handler.onComplete(),
    onResponseError: (_, error) => handler.onError(error),
  });
}
