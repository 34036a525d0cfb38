import { webClass } from '../runtime/load.js';

/** A byte stream that reads from `next` only when it is itself read. `close` runs however it ends. */
export function toWebStream(
  next: () => Promise<IteratorResult<Buffer>>,
  close: () => unknown,
): ReadableStream<Uint8Array> {
  return new (webClass('ReadableStream'))({
    type: 'bytes',
    async pull(controller) {
      try {
        let { done, value } = await next();
        // A byte stream refuses an empty chunk.
        while (!done && value.length === 0) ({ done, value } = await next());
        if (done) {
          await close();
          controller.close();
          controller.byobRequest?.respond(0);
        } else {
          // A byte stream takes over the memory that it is given, and a Buffer's may be shared.
          controller.enqueue(new Uint8Array(value));
        }
      } catch (error) {
        await close();
        throw error;
      }
    },
    async cancel() {
      await close();
    },
  });
}
