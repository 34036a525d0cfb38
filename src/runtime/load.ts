import { InvalidRequestError } from '../results/errors.js';
import { isRecord, messageOf } from '../util/values.js';
import builtins from './builtins.cjs';

const BANNER = `import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`;

function problemOf(cause: unknown): string {
  const reason = messageOf(cause).split('\n', 1)[0] as string;
  return /^Dynamic require|require is not defined/.test(reason)
    ? `this ESM bundle has no require(); build it as CommonJS, or give it the banner "${BANNER}"`
    : `a module that reqwright needs cannot be loaded (${reason}); install or bundle its dependencies`;
}

/** A bundle answers the second `require` of a module that threw with the empty exports of the first. */
const isHalfMade = (exports: unknown) =>
  exports === undefined || (isRecord(exports) && Object.keys(exports).length === 0);

function once(loadModule: () => unknown): () => unknown {
  let loaded: unknown;
  let failure: { cause: unknown } | undefined;
  return () => {
    if (loaded !== undefined) return loaded;
    try {
      const exports = loadModule();
      if (!failure || !isHalfMade(exports)) loaded = exports;
    } catch (cause) {
      failure = { cause };
    }
    if (loaded !== undefined) return loaded;
    throw new InvalidRequestError({ method: '', url: '' }, [problemOf(failure?.cause)], failure);
  };
}

/** Keeps each module once it has loaded. A failure is `INVALID_REQUEST`, and the next use tries again. */
export function lazily<Loaders extends Record<string, () => unknown>>(loaders: Loaders): Loaders {
  return Object.fromEntries(
    Object.entries(loaders).map(([name, loadModule]) => [name, once(loadModule)]),
  ) as Loaders;
}

/** Node's own modules. */
export const load = lazily(builtins);

type WebClassName = 'Headers' | 'ReadableStream' | 'Request' | 'Response' | 'TextDecoder';

/** A web class of Node's, also where a test sandbox such as Jest's jsdom hides it or has an outdated one. */
export function webClass<Name extends WebClassName>(name: Name): (typeof globalThis)[Name] {
  const own = globalThis[name];
  const isFit = own && (name !== 'Headers' || 'getSetCookie' in own.prototype);
  return isFit ? own : load.vm().runInThisContext('globalThis')[name];
}
