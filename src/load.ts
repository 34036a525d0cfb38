import { InvalidRequestError } from './errors.js';
import modules from './modules.cjs';
import { messageOf } from './values.js';

const BANNER = `import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`;

function problemOf(cause: unknown): string {
  const reason = messageOf(cause).split('\n', 1)[0] as string;
  return /^Dynamic require|require is not defined/.test(reason)
    ? `this ESM bundle has no require(); build it as CommonJS, or give it the banner "${BANNER}"`
    : `a module that reqwright needs cannot be loaded (${reason}); install or bundle its dependencies`;
}

function once(loadModule: () => unknown): () => unknown {
  let loaded: unknown;
  // Kept, because a bundle would answer a second attempt with the half-made module.
  let failure: { cause: unknown } | undefined;
  return () => {
    if (loaded === undefined && !failure) {
      try {
        loaded = loadModule();
      } catch (cause) {
        failure = { cause };
      }
    }
    if (failure) throw new InvalidRequestError({ method: '', url: '' }, [problemOf(failure.cause)], failure);
    return loaded;
  };
}

/** Gives each module on first use. One that cannot be loaded is `INVALID_REQUEST`, as no retry would help. */
export const load = Object.fromEntries(
  Object.entries(modules).map(([name, loadModule]) => [name, once(loadModule)]),
) as typeof modules;

type WebClassName = 'Headers' | 'ReadableStream' | 'Request' | 'Response' | 'TextDecoder';

/** A web class of Node's, also where a test sandbox such as Jest's jsdom hides it or has an outdated one. */
export function webClass<Name extends WebClassName>(name: Name): (typeof globalThis)[Name] {
  const own = globalThis[name];
  const isFit = own && (name !== 'Headers' || 'getSetCookie' in own.prototype);
  return isFit ? own : load.vm().runInThisContext('globalThis')[name];
}
