import type { PreparedRequest } from '../request/prepared-request.js';
import type { HttpResponse } from '../results/responses.js';
import type { Rule } from '../util/values.js';
import { FUNCTION, hasMethod, LIMIT } from '../util/values.js';
import type { CacheStore } from './storage/store-client.js';

/** Options of an `HttpCache`. */
export interface HttpCacheOptions {
  /** The most bytes to keep in memory; the least recently used go first. A `store` has its own limit. Default: 64 MiB. */
  readonly maxSize?: number | undefined;
  /** A body of more bytes than this, once decoded, is not stored. Default: 5 MiB. */
  readonly maxEntrySize?: number | undefined;
  /**
   * A Keyv instance that holds the entries, so that replicas can share them. Default: the entries are in this
   * process's memory.
   */
  readonly store?: CacheStore | undefined;
  /**
   * Names the user that a request is for. Requests with the same name share cache entries, whatever their
   * credentials. Default: requests share entries only if their secret headers and query values are equal.
   */
  readonly partition?: ((request: PreparedRequest) => string) | undefined;
  /**
   * Says for how many milliseconds a response is fresh. Return `undefined` to go by its headers. A response with
   * `no-store` is never cached. Default: the headers decide.
   */
  readonly lifetime?:
    | ((
        request: PreparedRequest,
        response: Pick<HttpResponse, 'status' | 'statusText' | 'ok' | 'headers' | 'url'>,
      ) => number | undefined)
    | undefined;
}

export const CACHE_RULES = {
  maxSize: LIMIT,
  maxEntrySize: LIMIT,
  store: [
    (value) => ['get', 'set', 'delete', 'clear'].every((name) => hasMethod(value, name)),
    'a Keyv instance, or an object with its get, set, delete and clear',
  ],
  partition: FUNCTION,
  lifetime: FUNCTION,
} satisfies Record<keyof HttpCacheOptions, Rule>;
