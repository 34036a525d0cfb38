import type { Rule } from '../util/values.js';
import { type Body, BytesBody } from './body/body.js';
import { type Coding, parseTransferCodings } from './body/compression.js';
import { TOKEN } from './headers.js';

const STANDARD_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']);

/** The method as it goes on the wire. Standard ones are put in upper case; others keep their case. */
export function checkMethod(name: unknown, problems: string[]): string {
  if (typeof name !== 'string' || !TOKEN.test(name)) {
    problems.push('the method must be one word, such as "GET" or "PROPFIND"');
    return 'GET';
  }
  const upper = name.toUpperCase();
  if (upper === 'CONNECT')
    problems.push('the method CONNECT is not supported; use the proxy option to tunnel');
  return STANDARD_METHODS.has(upper) ? upper : name;
}

/** True for a method whose body is framed even when it is empty. */
export function expectsBody(method: string): boolean {
  return method === 'POST' || method === 'PUT' || method === 'PATCH';
}

export function forbidsBody(method: string): boolean {
  return method === 'GET' || method === 'HEAD';
}

export interface Framing {
  readonly body: Body | undefined;
  readonly transferCodings: readonly Coding[] | undefined;
}

/** Checks a body against its method and against the two headers that frame it. */
export function frame(
  method: string,
  allowsBody: boolean,
  given: Body | undefined,
  contentLength: string | undefined,
  transferEncoding: string | undefined,
  problems: string[],
): Framing {
  let body = given;
  if (body && !allowsBody && forbidsBody(method)) {
    problems.push(
      `a ${method} request cannot have a body; use post() or query(), or method('${method}', { allowBody: true })`,
    );
  }

  if (transferEncoding !== undefined) {
    const codings = parseTransferCodings(transferEncoding, problems);
    if (contentLength !== undefined) {
      problems.push('"content-length" cannot be sent with a transfer encoding; remove one of them');
    }
    if (expectsBody(method)) body ??= new BytesBody(Buffer.alloc(0), undefined);
    return { body, transferCodings: body && codings };
  }

  if (contentLength !== undefined) {
    const length = body ? body.length : 0;
    if (body && length === undefined) body = { ...body, length: Number(contentLength), load: undefined };
    else if (length !== Number(contentLength)) {
      problems.push(
        `"content-length" is ${contentLength}, but the body has ${length} bytes; remove the header`,
      );
    }
  }
  return { body, transferCodings: undefined };
}

/** The rule for the option `methods`. */
export const METHODS: Rule = [
  (value) => Array.isArray(value) && value.every((name) => typeof name === 'string' && /^[\w-]+$/.test(name)),
  'an array of methods',
];

/** True if the user has listed this method as safe to repeat. */
export function isListed(method: string, methods: readonly string[] | undefined): boolean {
  return methods?.some((name) => name.toUpperCase() === method.toUpperCase()) ?? false;
}
