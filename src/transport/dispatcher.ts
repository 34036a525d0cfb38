import type { Dispatcher } from 'undici';
import { getHeader, headerPairs } from '../request/headers.js';
import { fromHeaderRecord } from '../response/head/raw-headers.js';
import { load } from '../runtime/load.js';
import { inMicrotask } from '../runtime/timers.js';
import { isMockDispatcher } from './doubles.js';
import { invalidSettings } from './failures.js';
import type { TransportHandler } from './handler.js';
import { dispatchOptionsOf } from './http1/http1.js';

/** Any dispatcher of undici 7 or 8, such as an `Agent`, a `BalancedPool` or a `MockAgent`. */
export interface UndiciDispatcher {
  /** undici's own method. */
  dispatch(options: never, handler: never): boolean;
}

export const CODINGS_ON_DISPATCHER =
  'a dispatcher can send no transfer coding but "chunked", as undici refuses the header; use compress(), or a pool';

const ZERO_LENGTH_ON_DISPATCHER =
  'a dispatcher drops "content-length" from a request with no body, which breaks a signature; leave it out, or use a pool';

/** undici's mocks can match a body only if it is a string. */
function bodyFor(dispatcher: UndiciDispatcher, { body }: TransportHandler) {
  return isMockDispatcher(dispatcher) && Buffer.isBuffer(body) && load.buffer().isUtf8(body)
    ? body.toString()
    : body;
}

/** Sends on a user's dispatcher, through the handler interface that undici 7 and 8 have in common. */
export function sendOnDispatcher(dispatcher: UndiciDispatcher, handler: TransportHandler): void {
  if (handler.request.transferCodings?.length) throw invalidSettings(CODINGS_ON_DISPATCHER);
  if (handler.admission?.auth.length && getHeader(handler.request.headers, 'content-length'))
    throw invalidSettings(ZERO_LENGTH_ON_DISPATCHER);
  const given = dispatchOptionsOf(handler, undefined);
  // Interceptors and mocks read headers as a record.
  const headers = Object.fromEntries(headerPairs(given.headers));
  const options = { ...given, headers, body: bodyFor(dispatcher, handler) };

  handler.onConnecting();
  (dispatcher as Dispatcher).dispatch(options as Dispatcher.DispatchOptions, {
    onRequestStart: (controller) => handler.onRequestStart((error) => controller.abort(error)),
    onResponseStart: (controller, status, record, statusText = '') => {
      // Not at once: undici's parser may be on the stack, and it cannot be entered twice.
      const resume = () => inMicrotask(() => controller.resume());
      if (status >= 200) handler.onResponseStart(status, statusText, fromHeaderRecord(record), resume);
    },
    onResponseData: (controller, chunk) => {
      if (!handler.onResponseData(chunk)) controller.pause();
    },
    onResponseEnd: () => handler.onResponseEnd(),
    onResponseError: (_, error) => handler.onError(error),
  });
}
