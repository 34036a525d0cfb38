import type { Settings } from '../call/settings.js';
import { FORM_TYPE } from '../request/body/body.js';
import { expectsBody } from '../request/framing.js';
import { getHeader, headerPairs, mediaTypeOf } from '../request/headers.js';
import { type HttpRequest, urlOf } from '../request/http-request.js';
import type { CurlOptions } from '../request/prepared-request.js';
import { maskHeader, maskPairs, maskUrl } from '../request/secrets.js';
import { isPrintable, printBytes, shellWord } from './shell.js';

// Escaped, such a body still fits the 128 KiB that Linux allows for the argument of `sh -c`.
const MAX_SHOWN_BODY = 30 * 1024;

interface Command {
  /** A command whose output is piped into curl. */
  input?: string;
  readonly words: string[];
  /** What the line leaves out. */
  readonly notes: string[];
}

function addHeader({ words }: Command, name: string, value: string): void {
  // To curl, "name:" means no such header, and "name;" an empty one.
  const line = value === '' ? `${name};` : `${name}: ${value}`;
  words.push(
    '-H',
    /^[\x20-\x7e]*$/.test(line) ? shellWord(line) : `"$(${printBytes(Buffer.from(line, 'latin1'))})"`,
  );
}

function addBody(command: Command, request: HttpRequest, reveals: boolean): void {
  const { body, headers, transferCodings, secretNames } = request;
  if (!body) return;
  const { bytes, path, length } = body;
  if (transferCodings?.length || (path === undefined && !(bytes && bytes.length <= MAX_SHOWN_BODY))) {
    const why = transferCodings?.length
      ? 'has a transfer coding'
      : bytes
        ? `has ${length} bytes`
        : 'is streamed';
    command.notes.push(`the body is not shown: it ${why}`);
    return;
  }

  const type = getHeader(headers, 'content-type');
  if (type === undefined) command.words.push('-H', 'content-type:');
  if (transferCodings) addHeader(command, 'transfer-encoding', 'chunked');
  const text = bytes?.toString();
  if (text !== undefined && isPrintable(text)) {
    const shown = reveals || mediaTypeOf(type) !== FORM_TYPE ? text : maskPairs(text, secretNames);
    command.words.push('--data-raw', shellWord(shown));
  } else {
    if (bytes) command.input = printBytes(bytes);
    command.words.push('-H', 'expect:', '--data-binary', shellWord(`@${path ?? '-'}`));
  }
}

function addConnection({ words, notes }: Command, settings: Settings, mask: (url: string) => string): void {
  const { socketPath, proxy, tls } = settings.pool?.options ?? settings.connection ?? {};
  if (socketPath) words.push('--unix-socket', shellWord(socketPath));
  if (proxy && proxy !== 'env') words.push('--proxy', shellWord(mask(String(proxy))));
  if (tls) notes.push('TLS settings are not shown');
  if (settings.auth || settings.jar || settings.middleware.length > 0) {
    notes.push('what auth, cookies and middleware add when sending is not shown');
  }
}

export function toCurl(request: HttpRequest, settings: Settings, options: CurlOptions | undefined): string {
  const { method, body, headers, secretNames } = request;
  const reveals = options?.revealSecrets === true;
  const mask = (url: string) => (reveals ? url : maskUrl(url, secretNames));
  const command: Command = { words: ['curl'], notes: [] };

  if (method === 'HEAD') command.words.push('--head');
  else if (method !== 'GET') command.words.push('-X', shellWord(method));
  // Without --globoff, curl expands brackets and braces in the URL.
  command.words.push('--globoff', shellWord(mask(urlOf(request))));
  for (const [name, value] of headerPairs(headers)) {
    addHeader(command, name, reveals ? value : maskHeader(name, value, secretNames));
  }
  for (const name of ['accept', 'user-agent']) {
    if (getHeader(headers, name) === undefined) command.words.push('-H', `${name}:`);
  }
  if (getHeader(headers, 'accept-encoding')) command.words.push('--compressed');
  if (!body && expectsBody(method)) addHeader(command, 'content-length', '0');
  addBody(command, request, reveals);
  addConnection(command, settings, mask);

  const line = [command.input, command.words.join(' ')].filter(Boolean).join(' | ');
  return command.notes.length > 0 ? `${line} # ${command.notes.join('; ')}` : line;
}
