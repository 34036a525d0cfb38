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

/** The `authorization` value for a bearer token, or `undefined` after adding a problem. */
export function bearerCredentials(label: string, token: unknown, problems: string[]): string | undefined {
  const text = typeof token === 'string' ? token.trim() : token;
  if (typeof text !== 'string' || text === '') {
    problems.push(`${label} must be a non-empty string, not ${describe(text)}`);
  } else if (/[^\x20-\x7e]/.test(text)) {
    problems.push(`${label} has a character inside that the header "authorization" cannot hold; remove it`);
  } else {
    return `Bearer ${text}`;
  }
  return undefined;
}
