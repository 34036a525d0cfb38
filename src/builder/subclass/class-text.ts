// JavaScript does not show what a function closes over, so these guesses read a subclass's source text.
export type Class = new () => object;
export type Method = (...values: unknown[]) => unknown;

/** The subclass and those between it and the base. */
export function levelsOf(subclass: Class, base: Class): Class[] {
  return subclass === base ? [] : [subclass, ...levelsOf(Object.getPrototypeOf(subclass), base)];
}

// Compilers write `_this` when they turn an arrow function into older JavaScript. A bound function shows no source.
const USES_THIS = /(?:\b|_)this\b|^function \w*\(\) \{ \[native code\] \}$/;

const KEYWORDS =
  'this super function const let var new await async return if else for of in typeof void true false null undefined';

export const usesPrivates = (code: unknown): boolean => /\.#|__private|_class_?private/i.test(String(code));

/** The words that may be variables: no properties, classes, keywords or quoted text. */
function variablesIn(code: string): string[] {
  const words = code.replace(/'[^'\n]*'|"[^"\n]*"/g, '').match(/(?<![\w$#]|[^.]\.)[a-z_$][\w$]*\(?/g) ?? [];
  return words.filter((word) => !KEYWORDS.split(' ').includes(word.replace('(', '')));
}

/** What a subclass's own text tells of the functions that its instances hold. */
export class ClassText {
  readonly #text: string;
  readonly #aliases: string[];
  readonly #usesVariable = new Map<string, boolean>();

  constructor(subclass: Class, base: Class) {
    // A compiler adds such a call to a class that has no constructor of its own.
    this.#text = levelsOf(subclass, base).join('\n').replaceAll('super(...arguments)', 'super()');
    this.#aliases = [...this.#text.matchAll(/(\w+)\s*=\s*this\s*[;,\n]/g)].map(
      ([, alias]) => alias as string,
    );
  }

  /** True if the constructor has parameters, even optional ones, which a function may close over. */
  get hasParameters(): boolean {
    return /\bconstructor\s*\(\s*[^)\s]|\barguments\b|^function \w*\(\s*[^)\s]/m.test(this.#text);
  }

  /** True if the class passes `this` on: anywhere, or to what makes this property, as in `users = new Users(this)`. */
  passesInstance(name?: string): boolean {
    const start = name
      ? String.raw`\b${name.replace(/\W/g, '\\$&')}(?:\s*[=:]|["'],)\s*(?:new )?[\w$.]+(?=\()[^;\n]*`
      : '';
    return new RegExp(String.raw`${start}[(,:]\s*this\s*[,)}]`).test(this.#text);
  }

  /** True if the line that sets this property has `this` in its value. */
  mentionsInstance(name: string): boolean {
    return this.#text.split(/[;\n]/).some((line) => USES_THIS.test(line.split(`${name} =`)[1] ?? ''));
  }

  /** True if the function may read a variable of the constructor. `members` gives all the functions of an instance. */
  usesConstructorVariable(value: Method, members: () => unknown[]): boolean {
    const source = String(value);
    const known = this.#usesVariable.get(source);
    if (known !== undefined) return known;
    const rest = [source, ...members()].reduce<string>(
      (text, member) => text.replace(String(member), ''),
      this.#text,
    );
    const [outer, own] = [
      variablesIn(rest),
      variablesIn(source.match(/(?:\([^()]*\)|[\w$]+)\s*=>/g)?.join() ?? ''),
    ];
    const uses = variablesIn(source).some(
      (word) => ![...own, ...this.#aliases].includes(word) && outer.includes(word.replace('(', '')),
    );
    this.#usesVariable.set(source, uses);
    return uses;
  }

  /** True if the function uses `this`, or another name for it, as after `const self = this`. */
  usesInstance(value: Method): boolean {
    const source = String(value);
    return USES_THIS.test(source) || this.#aliases.some((alias) => new RegExp(`\\b${alias}\\.`).test(source));
  }

  /** True for a function that the subclass made around its own instance, as opposed to one that it was given. */
  isTiedToInstance(value: Method): boolean {
    const source = String(value);
    const hasOwnThis =
      USES_THIS.test(source) && /^(?:async )?function\b|^(?:async )?\w+\s*\([^)]*\)\s*\{/.test(source);
    return !hasOwnThis && this.usesInstance(value) && this.includes(value);
  }

  includes(value: Method): boolean {
    return this.#text.includes(String(value));
  }
}

const texts = new WeakMap<Class, ClassText>();

export function textOf(subclass: Class, base: Class): ClassText {
  if (!texts.has(subclass)) texts.set(subclass, new ClassText(subclass, base));
  return texts.get(subclass) as ClassText;
}
