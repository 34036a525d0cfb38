import { describe } from '../util/values.js';

/** The `authorization` value for a URL's user info, if it has any. */
export function basicFromUrl(url: URL): string | undefined {
  if (url.username === '' && url.password === '') return undefined;
  // Decoded to bytes rather than text, so that a stray % or a legacy charset survives.
  const bytes = `${url.username}:${url.password}`.replace(/%([0-9a-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  return `Basic ${Buffer.from(bytes, 'latin1').toString('base64')}`;
}

/** RFC 7617. The user and password must have passed `checkLogin`. */
export function basicCredentials(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}

/** Takes the line ending of an env file off a user name or password. Spaces may be meant, so they stay. */
export function checkLogin(label: string, value: unknown, problems: string[]): string {
  if (typeof value !== 'string') {
    problems.push(`${label} must be a string, not ${describe(value)}`);
    return '';
  }
  const text = value.replace(/\r?\n?$/, '');
  if (/[\0-\x1f\x7f]/.test(text) || !text.isWellFormed()) {
    problems.push(`${label} has a control character or broken Unicode inside; remove it`);
  }
  return text;
}

/** Where a token goes. `prefix` includes the space before the token. */
export interface TokenPlace {
  readonly header: string;
  readonly prefix: string;
}

/** A token without the white space around it, or `undefined` after adding a problem. */
export function checkToken(
  label: string,
  token: unknown,
  header: string,
  problems: string[],
): string | undefined {
  const text = typeof token === 'string' ? token.trim() : token;
  if (typeof text !== 'string' || text === '') {
    problems.push(`${label} must be a non-empty string, not ${describe(text)}`);
  } else if (/[^\x20-\x7e]/.test(text)) {
    problems.push(`${label} has a character inside that the header "${header}" cannot hold; remove it`);
  } else {
    return text;
  }
  return undefined;
}

/** The auth schemes of a call. */
export type Schemes = readonly { readonly scheme: object }[];

/** True if a call runs all the schemes of another call, and so cannot be the one that fetches a token for it. */
export function runsAllOf(own: Schemes, others: Schemes): boolean {
  return others.length > 0 && others.every(({ scheme }) => own.some((layer) => layer.scheme === scheme));
}
