// A program can load both the ESM and the CommonJS build, and hand an object of one build to the other.
import { isObject } from './values.js';

/**
 * The method by which a builder gets what it needs from a pool, a limiter, a breaker or a cache. The number changes
 * with what the method gives, so that an object of another release is refused and not misread.
 */
export const STATE: unique symbol = Symbol.for('reqwright.state.2');

/** Makes `instanceof` true also for an instance of the other build's copy of the class. */
export function shareAcrossBuilds(shared: { readonly prototype: object }, name: string): void {
  const brand = Symbol.for(`reqwright.${name}`);
  Object.defineProperty(shared.prototype, brand, { value: true });
  Object.defineProperty(shared, Symbol.hasInstance, {
    value(this: object, value: unknown) {
      // A user's subclass inherits this method, and must not match every instance of its parent.
      if (this !== shared) return Function.prototype[Symbol.hasInstance].call(this, value);
      return isObject(value) && brand in value;
    },
  });
}
