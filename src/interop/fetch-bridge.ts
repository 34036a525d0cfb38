import { isRequestError } from '../errors.js';
import { webClass } from '../load.js';
import { run } from '../pipeline/run.js';
import type { Order } from '../pipeline/settings.js';
import { throwIfAborted } from '../pipeline/signals.js';
import { isBodiless } from '../response/head.js';
import type { StreamedReply } from '../response/streamed-response.js';
import { type FetchCall, type FetchInput, readFetchArguments } from './fetch-arguments.js';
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

function bodyOf(reply: StreamedReply, signals: readonly AbortSignal[]): ReadableStream<Uint8Array> {
  const chunks = reply.body[Symbol.asyncIterator]();
  const next = async () => {
    try {
      throwIfAborted(signals, reply.head().request);
      return await chunks.next();
    } catch (error) {
      throw asFetchError(error, 'terminated');
    }
  };
  return toWebStream(next, () => reply.discard());
}

/** Adds what the constructor of `Response` does not take, and keeps it through `clone()`. */
function describedBy(reply: StreamedReply, response: Response): Response {
  const { url, redirected, status, statusText, ok } = reply;
  const clone = () => describedBy(reply, webClass('Response').prototype.clone.call(response));
  for (const [name, value] of Object.entries({
    url,
    redirected,
    status,
    statusText,
    ok,
    type: 'basic',
    clone,
  })) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}

export function createFetch(orderFor: (call: FetchCall) => Order): typeof fetch {
  return async (input: FetchInput, init?: RequestInit): Promise<Response> => {
    try {
      const order = orderFor(await readFetchArguments(input, init));
      const reply = await run(order, true);
      const hasBody = !isBodiless(reply.head()) && reply.status !== 205;
      if (!hasBody) await reply.content();
      const body = hasBody ? bodyOf(reply, order.settings.signals) : null;
      return describedBy(
        reply,
        new (webClass('Response'))(body, { status: Math.min(reply.status, 599), headers: reply.headers }),
      );
    } catch (error) {
      throw asFetchError(error, 'fetch failed');
    }
  };
}
