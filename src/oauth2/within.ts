import { setBackgroundTimeout } from '../runtime/timers.js';

/** Runs a user's function, and rejects if it takes too long. All calls of a provider may be waiting for it. */
export async function within<Value>(
  limit: number,
  name: string,
  work: () => Value | Promise<Value>,
): Promise<Value> {
  let timer: NodeJS.Timeout | undefined;
  const overdue = new Promise<never>((_, reject) => {
    timer = setBackgroundTimeout(() => reject(new Error(`${name} has not settled in ${limit} ms`)), limit);
  });
  try {
    return await Promise.race([work(), overdue]);
  } finally {
    clearTimeout(timer);
  }
}
