// Passes errors through the functions of `mapError()` on their way to the caller.

import type { ErrorMapper } from '../call/hooks.js';
import type { Scope } from '../call/scope.js';
import { ReceivedResponse } from '../response/response.js';
import { isRequestError, type RequestError } from '../results/errors.js';
import { hasMethod, ignoreRejection } from '../util/values.js';

/** An error can pass several times: from a body to its reader, or from a call in a hook to the call around it. */
const results = new WeakMap<ErrorMapper, WeakMap<RequestError, Promise<unknown>>>();

function mappedOnce(mapper: ErrorMapper, error: RequestError): Promise<unknown> {
  const map = async () => (await mapper(error)) || error;
  // All calls that waited for one token request fail with the same error.
  if (error.isTokenFailure) return map();
  const known = results.get(mapper) ?? new WeakMap<RequestError, Promise<unknown>>();
  results.set(mapper, known);
  const result = known.get(error) ?? map();
  known.set(error, result);
  return result;
}

export class ErrorMapping {
  constructor(private readonly mappers: readonly ErrorMapper[]) {}

  /** Gives what to throw in an error's place. What a mapper throws counts as its result. */
  readonly map = async (thrown: unknown): Promise<unknown> => {
    let error = thrown;
    for (const mapper of this.mappers) {
      if (!isRequestError(error)) break;
      const given: RequestError = error;
      error = await mappedOnce(mapper, given).catch((failure: unknown) => failure);
      if (isRequestError(error) && error !== given) results.get(mapper)?.set(error, Promise.resolve(error));
    }
    if (isRequestError(error) && error.code === 'HTTP_STATUS') this.coverReaders(error.response);
    return error;
  };

  /** For `build()`, which cannot wait for a mapper that is asynchronous. */
  mapNow(thrown: unknown): unknown {
    return this.mappers.reduce((error, mapper) => {
      const result = isRequestError(error) ? ignoreRejection(mapper(error)) : undefined;
      return hasMethod(result, 'then') ? error : result || error;
    }, thrown);
  }

  coverReaders<Value>(value: Value): Value {
    if (value instanceof ReceivedResponse) value.mapErrorsWith(this.map);
    return value;
  }

  async ofResult<Value>(result: Promise<Value>): Promise<Value> {
    try {
      return this.coverReaders(await result);
    } catch (error) {
      throw await this.map(error);
    }
  }

  async *ofItems<Item>(items: AsyncIterable<Item>, loop: Scope): AsyncGenerator<Item, void, undefined> {
    try {
      for await (const item of items) yield this.coverReaders(item);
    } catch (error) {
      // A loop that has been left shows its error to nobody.
      throw loop.isOver ? error : await loop.race(this.map(error));
    }
  }
}
