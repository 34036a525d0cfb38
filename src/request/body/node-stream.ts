import type { Readable } from 'node:stream';
import { load } from '../../runtime/load.js';
import { hasMethod, ignore } from '../../util/values.js';

export function isNodeStream(source: object): source is Readable {
  return hasMethod(source, 'destroy') && hasMethod(source, 'pipe');
}

export function closeNodeStream(stream: Readable): void {
  // Destroying a request that is being relayed would cut off its client before the service could answer.
  const isServerRequest = 'httpVersion' in stream && 'method' in stream && typeof stream.method === 'string';
  if (isServerRequest) stream.resume();
  else stream.destroy();
}

/** Reads a Node stream by its events. Its own iterator would copy the buffered chunks into one. */
export class NodeStreamReader implements AsyncIterator<unknown> {
  readonly #chunks: unknown[] = [];
  #ending: { error: unknown } | undefined;
  #wake = ignore;

  constructor(private readonly stream: Readable) {
    load.stream().finished(stream, { writable: false }, (error) => this.#end(error));
    stream.on('data', this.#onData);
  }

  async next(): Promise<IteratorResult<unknown>> {
    if (this.#chunks.length === 0 && !this.#ending) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        this.stream.resume();
      });
    }
    if (this.#ending?.error) throw this.#ending.error;
    return this.#chunks.length > 0 ? { value: this.#chunks.shift() } : { done: true, value: undefined };
  }

  close(): void {
    this.stream.off('data', this.#onData);
    closeNodeStream(this.stream);
  }

  readonly #onData = (chunk: unknown): void => {
    if (this.#chunks.push(chunk) > 1) this.stream.pause();
    this.#wake();
  };

  #end(error: unknown): void {
    this.#ending = { error };
    this.#wake();
  }
}
