import type { Bytes, ResponsePromise, Schema } from '../results/responses.js';
import type { InMemoryResponse } from './response.js';

async function json<Value>(this: Promise<InMemoryResponse>, schema?: Schema<Value>): Promise<Value> {
  const response = await this;
  try {
    const value = response.readJson(response.content(), schema);
    // Awaited rather than returned, so that a schema's failure has the caller in its stack.
    return schema === undefined ? value : await value;
  } catch (error) {
    throw await response.mapped(error);
  }
}

async function text(this: Promise<InMemoryResponse>): Promise<string> {
  return await (await this).text();
}

async function bytes(this: Promise<InMemoryResponse>): Promise<Bytes> {
  return await (await this).bytes();
}

/** Adds the shortcuts to the promise itself. A subclass of Promise would be slower, and lose async stacks. */
export function withReaders(response: Promise<InMemoryResponse>): ResponsePromise {
  const promise = response as unknown as ResponsePromise;
  promise.json = json;
  promise.text = text;
  promise.bytes = bytes;
  return promise;
}
