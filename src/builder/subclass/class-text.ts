// JavaScript does not show what a function closes over, so these guesses read a subclass's source text. They only choose
// which members to watch. What a watched member does is then seen as it runs.
export type Class = new () => object;
export type Method = (...values: unknown[]) => unknown;

// Compilers write `_this` when they turn an arrow function into older JavaScript. A bound function shows no source.
const USES_THIS = /(?:\b|_)this\b|^function \w*\(\) \{ \[native code\] \}$/;
// A constructor that only forwards its arguments is one that a compiler has added.
const HAS_PARAMETERS =
  /\bconstructor\s*\((?!\.\.\.\w+\)\s*\{\s*super\(\.\.\.)\s*[^)\s]|\barguments\[|^function \w*\(\s*[^)\s]/m;

export const usesPrivates = (code: unknown): boolean => /\.#|__private|_classPrivate/.test(String(code));

export class ClassText {
  /** True if a constructor has parameters, even optional ones, so that running it again could give other values. */
  readonly hasParameters: boolean;
  /** In a class with parameters, the methods and accessors that use `#private` members. */
  readonly privateUsers = new Map<string, PropertyDescriptor>();
  readonly #text: string;

  /** `levels` are the subclass and the classes between it and the base. */
  constructor(readonly levels: readonly Class[]) {
    this.#text = levels.join('\n');
    this.hasParameters = HAS_PARAMETERS.test(this.#text);
    const members = levels.toReversed().map(({ prototype }) => Object.getOwnPropertyDescriptors(prototype));
    for (const [name, member] of Object.entries<PropertyDescriptor>(Object.assign({}, ...members)))
      if (this.hasParameters && name !== 'constructor' && Object.values(member).some(usesPrivates))
        this.privateUsers.set(name, member);
  }

  /** True if the class passes `this` on: anywhere, or to what makes this property, as in `users = new Users(this)`. */
  passesInstance(name?: string): boolean {
    return this.#defines(name, String.raw`(?:new )?[\w$.]+(?=\()`, String.raw`[(,:]\s*this\s*[,)}]`);
  }

  /** True if the line that sets this property has `this` in its value. */
  mentionsInstance(name: string): boolean {
    return this.#defines(name, '', String.raw`\bthis\b`);
  }

  /** True for a function that the subclass made around its own instance, as opposed to one that it was given. */
  isTiedToInstance(value: Method): boolean {
    const source = String(value);
    if (!this.#text.includes(source)) return false;
    if (USES_THIS.test(source))
      return !/^(?:async )?function\b|^(?:async )?\w+\s*\([^)]*\)\s*\{/.test(source);
    // The instance may have another name, as after `const self = this`.
    const aliases = [...this.#text.matchAll(/(\w+)\s*=\s*this\s*[;,\n]/g)];
    return aliases.some(([, alias]) => new RegExp(`\\b${alias}\\.`).test(source));
  }

  #defines(name: string | undefined, valueStart: string, sign: string): boolean {
    const start = name
      ? String.raw`\b${name.replace(/\W/g, '\\$&')}(?:\s*[=:]|["'],)\s*${valueStart}[^;\n]*`
      : '';
    return new RegExp(start + sign).test(this.#text);
  }
}

const texts = new WeakMap<Class, ClassText>();

function levelsOf(subclass: Class, base: Class): Class[] {
  return subclass === base ? [] : [subclass, ...levelsOf(Object.getPrototypeOf(subclass), base)];
}

export function textOf(subclass: Class, base: Class): ClassText {
  if (!texts.has(subclass)) texts.set(subclass, new ClassText(levelsOf(subclass, base)));
  return texts.get(subclass) as ClassText;
}
