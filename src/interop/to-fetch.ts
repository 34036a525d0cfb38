import type { Build } from '../call/run.js';
import type { Settings } from '../call/settings.js';
import { throwIfAborted } from '../call/signals.js';
import { isBodiless } from '../response/head/head.js';
import type { StreamingResponse } from '../response/streaming-response.js';
import { isRequestError } from '../results/errors.js';
import { makeCall } from '../stages/pipeline.js';
import { OWN_FETCH } from '../transport/doubles.js';
import { ignore } from '../util/values.js';
import { type FetchCall, type FetchInput, readFetchArguments } from './fetch-arguments.js';
import { fetchResponse } from './fetch-response.js';
import { toWebStream } from './web-stream.js';

/** The error that the built-in fetch would throw. `message` is its word for a network failure at this point. */
function asFetchError(error: unknown, message: 'fetch failed' | 'terminated'): unknown {
  if (!isRequestError(error)) return error;
  switch (error.code) {
    case 'ABORTED':
      return error.cause;
    case 'TIMEOUT':
      return Object.assign(new DOMException(error.message, 'TimeoutError'), { cause: error });
    case 'INVALID_REQUEST':
      return new TypeError(error.message, { cause: error });
    default:
      // Callers of fetch look for `error.cause.code`, such as ECONNREFUSED.
      return new TypeError(message, { cause: (error.code === 'NETWORK' && error.cause) || error });
  }
}

/** As with fetch, a body that is garbage-collected before its end gives up its connection. */
const abandonedBodies = new FinalizationRegistry<StreamingResponse>((received) => received.discard());

function bodyOf(received: StreamingResponse, signals: readonly AbortSignal[]): ReadableStream<Uint8Array> {
  // A small body mostly comes along with its headers, and then needs no stream's machinery.
  const chunks = received.arrivedChunks?.values() ?? received.body[Symbol.asyncIterator]();
  const next = async () => {
    try {
      throwIfAborted(signals, received.head().request);
      return await chunks.next();
    } catch (error) {
      throw asFetchError(error, 'terminated');
    }
  };
  if (received.arrivedChunks) return toWebStream(next, ignore);
  const body = toWebStream(next, () => received.discard());
  abandonedBodies.register(body, received);
  return body;
}

export function createFetch(
  settingsAndBuildFor: (call: FetchCall) => readonly [Settings, Build],
): typeof fetch {
  const ownFetch = async (input: FetchInput, init?: RequestInit): Promise<Response> => {
    try {
      const call = readFetchArguments(input, init);
      // Not awaited without need, as the caller may change its body as soon as this returns.
      const [settings, build] = settingsAndBuildFor(call instanceof Promise ? await call : call);
      const received = await makeCall(settings, build, 'streamed');
      const hasBody = !isBodiless(received.head()) && received.status !== 205;
      if (!hasBody) await received.content();
      return fetchResponse(received, hasBody ? bodyOf(received, settings.signals) : null);
    } catch (error) {
      throw asFetchError(error, 'fetch failed');
    }
  };
  return Object.defineProperty(ownFetch, OWN_FETCH, { value: ownFetch });
}
