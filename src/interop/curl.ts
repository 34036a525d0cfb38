import type { Settings } from '../call/settings.js';
import { hasMiddleware } from '../call/settings.js';
import { expectsBody } from '../request/framing.js';
import { getHeader, headerPairs } from '../request/headers.js';
import { type HttpRequest, urlOf } from '../request/http-request.js';
import type { CurlOptions } from '../request/prepared-request.js';
import { maskedBytes } from '../request/secrets/masked-body.js';
import { maskHeader } from '../request/secrets/names.js';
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

/** Gives the reason if the body cannot be shown. */
function addBody(command: Command, request: HttpRequest, reveals: boolean): string | undefined {
  const { body, headers, transferCodings, secrets } = request;
  if (!body) return undefined;
  const { path, length } = body;
  if (transferCodings?.length) return 'has a transfer coding';
  if (path === undefined && !body.bytes) return 'is streamed';
  if (body.bytes && body.bytes.length > MAX_SHOWN_BODY) return `has ${length} bytes`;
  const type = getHeader(headers, 'content-type');
  const bytes = body.bytes && !reveals ? maskedBytes(body, body.bytes, type, secrets) : body.bytes;
  if (body.bytes && !bytes) return 'is compressed, and holds a secret';

  if (type === undefined) command.words.push('-H', 'content-type:');
  if (transferCodings) addHeader(command, 'transfer-encoding', 'chunked');
  const text = bytes?.toString();
  if (text !== undefined && isPrintable(text)) {
    command.words.push('--data-raw', shellWord(text));
  } else {
    if (bytes) command.input = printBytes(bytes);
    command.words.push('-H', 'expect:', '--data-binary', shellWord(`@${path ?? '-'}`));
  }
  return undefined;
}

function addConnection({ words, notes }: Command, settings: Settings, mask: (url: string) => string): void {
  const { socketPath, proxy, localAddress, family, tls } =
    settings.pool?.options ?? settings.connection ?? {};
  if (socketPath) words.push('--unix-socket', shellWord(socketPath));
  if (proxy && proxy !== 'env') words.push('--proxy', shellWord(mask(String(proxy))));
  if (localAddress) words.push('--interface', shellWord(localAddress));
  if (family) words.push(`--ipv${family}`);
  if (tls) notes.push('TLS settings are not shown');
  if (settings.auth.length > 0 || settings.jar || hasMiddleware(settings)) {
    notes.push('what auth, cookies and middleware add when sending is not shown');
  }
}

export function toCurl(request: HttpRequest, settings: Settings, options: CurlOptions | undefined): string {
  const { method, body, headers, secrets, spellings } = request;
  secrets.note(request);
  const reveals = options?.revealSecrets === true;
  const mask = (url: string) => (reveals ? url : secrets.maskUrl(url));
  const command: Command = { words: ['curl'], notes: [] };

  if (method === 'HEAD' && !body) command.words.push('--head');
  else if (method !== 'GET' || body) command.words.push('-X', shellWord(method));
  // Without --globoff, curl expands brackets and braces in the URL.
  command.words.push('--globoff', shellWord(mask(urlOf(request))));
  for (const [name, value] of headerPairs(headers)) {
    addHeader(
      command,
      spellings?.get(name) ?? name,
      reveals ? value : secrets.mask(maskHeader(name, value, secrets.names)),
    );
  }
  for (const name of ['accept', 'user-agent']) {
    if (getHeader(headers, name) === undefined) command.words.push('-H', `${name}:`);
  }
  if (getHeader(headers, 'accept-encoding') && settings.decompresses) command.words.push('--compressed');
  if (!body && expectsBody(method)) addHeader(command, 'content-length', '0');
  const whyNotShown = addBody(command, request, reveals);
  if (whyNotShown) command.notes.push(`the body is not shown: it ${whyNotShown}`);
  addConnection(command, settings, mask);

  const line = [command.input, command.words.join(' ')].filter(Boolean).join(' | ');
  return command.notes.length > 0 ? `${line} # ${command.notes.join('; ')}` : line;
}
