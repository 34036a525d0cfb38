import type { Dispatcher } from 'undici';
import { headerPairs } from '../request/headers.js';
import type { HttpRequest } from '../request/http-request.js';
import { textOf } from '../response/head/raw-headers.js';
import type { RealWay } from '../transport/doubles.js';
import type { TransportHandler } from '../transport/handler.js';
import { ignore } from '../util/values.js';

export type ResponseListener = Pick<
  TransportHandler,
  'onResponseStart' | 'onResponseData' | 'onResponseEnd' | 'onError'
>;

/** Sends a request the way that it would go with no double, and closes its connection at the end. Gives a way to stop it. */
export function sendReally(
  real: RealWay,
  request: HttpRequest,
  body: TransportHandler['body'],
  listener: ResponseListener,
): () => void {
  let abort: ((error: Error) => void) | undefined;
  let isOver = false;
  const end = (isWhole: boolean, tell: () => void) => {
    if (isOver) return;
    isOver = true;
    if (!isWhole) abort?.(new Error('The request has ended'));
    handler.lease?.release(isWhole);
    tell();
  };
  const handler: TransportHandler = {
    request,
    body,
    needsNewConnection: false,
    lease: undefined,
    onConnecting: ignore,
    onRequestStart(own) {
      abort = own;
      if (isOver) own(new Error('The request has ended'));
    },
    onResponseStart: (...head) => listener.onResponseStart(...head),
    onResponseData: (chunk) => isOver || listener.onResponseData(chunk),
    onResponseEnd: () => end(true, () => listener.onResponseEnd()),
    onError: (error) => end(false, () => listener.onError(error)),
  };
  try {
    real.send(handler);
  } catch (error) {
    handler.onError(error);
  }
  return () => end(false, ignore);
}

/** Node's fetch has undici's older handler up to Node 24, and the newer one from 26. */
function listenerFor(handler: Dispatcher.DispatchHandler, stop: () => void): ResponseListener {
  const controller = {
    aborted: false,
    paused: false,
    reason: null,
    rawHeaders: [] as Buffer[],
    resume: ignore,
    pause: () => void Object.assign(controller, { paused: true }),
    abort: stop,
  };
  if (handler.onRequestStart) handler.onRequestStart(controller, {});
  else handler.onConnect?.(stop);
  return {
    onResponseStart(status, statusText, headers, resume) {
      controller.rawHeaders = headers.map((raw) => Buffer.from(textOf(raw), 'latin1'));
      controller.resume = () => {
        controller.paused = false;
        resume();
      };
      const record: Record<string, string[]> = Object.create(null);
      for (const [name, value] of headerPairs(headers.map(textOf)))
        record[name.toLowerCase()] = [...(record[name.toLowerCase()] ?? []), value];
      if (handler.onResponseStart) handler.onResponseStart(controller, status, record, statusText);
      else handler.onHeaders?.(status, controller.rawHeaders, resume, statusText);
    },
    onResponseData(chunk) {
      handler.onResponseData?.(controller, chunk);
      return handler.onResponseData ? !controller.paused : handler.onData?.(chunk) !== false;
    },
    onResponseEnd: () =>
      handler.onResponseEnd ? handler.onResponseEnd(controller, {}) : handler.onComplete?.([]),
    onError: (error) =>
      handler.onResponseError
        ? handler.onResponseError(controller, error as Error)
        : handler.onError?.(error as Error),
  };
}

/** A dispatcher for Node's fetch, so that a spy which passes a call on keeps its TLS settings, proxy and guard. */
export function dispatcherOn(real: RealWay, request: HttpRequest): object {
  return {
    dispatch(
      { origin, path, method, headers, body }: Dispatcher.DispatchOptions,
      handler: Dispatcher.DispatchHandler,
    ) {
      let stop = ignore;
      const listener = listenerFor(handler, () => stop());
      const list = Object.entries(headers ?? {}).flatMap(([name, value]) => [
        name.toLowerCase(),
        String(value),
      ]);
      const own = { ...request, path, method, headers: list, body: undefined, transferCodings: undefined };
      if (String(origin) === request.origin)
        stop = sendReally(real, own, (body ?? null) as TransportHandler['body'], listener);
      else
        listener.onError(
          new Error("the stub has changed the origin, which the builder's connection options are not for"),
        );
      return true;
    },
  };
}
