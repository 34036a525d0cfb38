import type { StreamingResponse } from '../response/streaming-response.js';
import { webClass } from '../runtime/load.js';
import { INSPECT } from '../util/values.js';

const RECEIVED = Symbol('received');

type Described = Response & { readonly [RECEIVED]: StreamingResponse };

/** Each is read when it is asked for, as most of a response's cost lies in making its headers. */
const FORWARDED = ['url', 'redirected', 'status', 'statusText', 'ok', 'headers'] as const;
const PLAIN_REASON = /^[\t -~]*$/;

/** By the prototype of the global `Response`, which a test or a framework may replace. */
const prototypes = new WeakMap<Response, object>();

function prototypeOver(base: Response): object {
  const prototype = {
    get type() {
      return 'basic';
    },
    clone(this: Described) {
      const copy = describedBy(this[RECEIVED], base.clone.call(this));
      const value = new (webClass('Headers'))(this.headers);
      return Object.defineProperty(copy, 'headers', { value, configurable: true });
    },
    [INSPECT](this: Partial<Described>) {
      return this[RECEIVED]?.toJSON() ?? this;
    },
  };
  for (const name of FORWARDED) {
    Object.defineProperty(prototype, name, {
      configurable: true,
      enumerable: true,
      get(this: Described) {
        return this[RECEIVED][name];
      },
    });
  }
  prototypes.set(base, prototype);
  return Object.setPrototypeOf(prototype, base);
}

/** Adds what the constructor of `Response` does not take. A shared prototype is far cheaper than own properties. */
function describedBy(received: StreamingResponse, response: Response): Response {
  const base: Response = Object.getPrototypeOf(response);
  Object.setPrototypeOf(response, prototypes.get(base) ?? prototypeOver(base));
  return Object.defineProperty(response, RECEIVED, { value: received });
}

/** Node's own class extends no other. Hono's replacement does, and sends on only what its constructor was given. */
function isReplaced({ prototype }: typeof Response): boolean {
  return Object.getPrototypeOf(Object.getPrototypeOf(prototype)) !== null;
}

/** The `Response` that `toFetch()` gives. */
export function fetchResponse(
  received: StreamingResponse,
  body: ReadableStream<Uint8Array> | null,
): Response {
  const Response = webClass('Response');
  const status = Math.min(received.status, 599);
  if (isReplaced(Response)) {
    const { headers, statusText } = received;
    const init = { status, headers, statusText: PLAIN_REASON.test(statusText) ? statusText : '' };
    return describedBy(received, new Response(body, init));
  }
  // The constructor needs only this header, for `blob()` and `formData()`.
  const type = received.header('content-type');
  const headers = type === undefined ? [] : [['content-type', type]];
  return describedBy(received, new Response(body, { status, headers }));
}
