// HAR 1.2, as far as a replay needs it. The format lets a writer add fields whose names begin with an underscore.
import { isUtf8 } from 'node:buffer';
import { version } from '../../../package.json';
import type { HeaderPair } from '../../request/secrets/masked-message.js';
import { isRecord } from '../../util/values.js';
import { headerOf, type Recorded } from './recorded.js';

/** The version of our own fields, and of how secrets and boundaries are written. */
const FORMAT_VERSION = 1;

export interface Har {
  readonly entries: readonly Recorded[];
  /** The names that are secret beyond those that look it. */
  readonly secretNames: readonly string[];
}

const namesAndValues = (pairs: Iterable<HeaderPair>) => [...pairs].map(([name, value]) => ({ name, value }));

function contentOf(body: Buffer, headers: readonly HeaderPair[], encodingField: string) {
  const mimeType = headerOf(headers, 'content-type') ?? '';
  if (isUtf8(body) && !body.includes(0)) return { mimeType, text: body.toString() };
  return { mimeType, text: body.toString('base64'), [encodingField]: 'base64' };
}

function entryOf({ request, response, ending }: Recorded) {
  const { status = 0, statusText = '', headers = [], body = Buffer.alloc(0), isCoded } = response ?? {};
  const required = { httpVersion: 'HTTP/1.1', cookies: [], headersSize: -1, bodySize: -1 };
  // The format requires times. Real ones would change every entry each time that a file is recorded again.
  return {
    request: {
      method: request.method,
      url: request.url,
      queryString: namesAndValues(new URLSearchParams(request.url.split(/\?(.*)/s)[1])),
      headers: namesAndValues(request.headers),
      ...(request.body.length > 0 && { postData: contentOf(request.body, request.headers, '_encoding') }),
      ...required,
    },
    response: {
      status,
      statusText,
      headers: namesAndValues(headers),
      content: {
        size: body.length,
        ...contentOf(body, headers, 'encoding'),
        ...(isCoded && { _isCoded: true }),
      },
      redirectURL: headerOf(headers, 'location') ?? '',
      ...required,
    },
    ...(ending !== 'whole' && { _ending: ending }),
    startedDateTime: new Date(0).toISOString(),
    time: 0,
    timings: { send: 0, wait: 0, receive: 0 },
    cache: {},
  };
}

export function writeHar({ entries, secretNames }: Har): string {
  const log = {
    version: '1.2',
    creator: { name: 'reqwright', version },
    _reqwright: { version: FORMAT_VERSION, secretNames },
    entries: entries.map(entryOf),
  };
  // One line for each header.
  const text = JSON.stringify({ log }, null, 2).replace(
    /\{\n +("name": .*,)\n +("value": .*)\n +\}/g,
    '{ $1 $2 }',
  );
  return `${text}\n`;
}

/** Reads the fields of one object in the file, and throws an error that names a wrong one. */
class Fields {
  readonly values: Record<string, unknown>;

  constructor(
    value: unknown,
    private readonly path: string,
  ) {
    if (!isRecord(value)) throw new Error(`${path} is not an object`);
    this.values = value;
  }

  object(name: string, isOptional = false): Fields {
    return new Fields(this.values[name] ?? (isOptional ? {} : undefined), `${this.path}.${name}`);
  }

  list(name: string, isOptional = true): Fields[] {
    const list = this.values[name] ?? (isOptional ? [] : undefined);
    if (!Array.isArray(list)) throw this.wrong(name, 'a list');
    return list.map((value, index) => new Fields(value, `${this.path}.${name}[${index}]`));
  }

  text(name: string, fallback?: string): string {
    const text = this.values[name] ?? fallback;
    if (typeof text !== 'string') throw this.wrong(name, 'a string');
    return text;
  }

  pairs(name: string): [string, string][] {
    return this.list(name).map((pair) => [pair.text('name'), pair.text('value', '')]);
  }

  /** Browsers list HTTP/2's pseudo-headers too, and some put the lines of a repeated header into one value. */
  headers(): HeaderPair[] {
    return this.pairs('headers').flatMap(([name, value]) =>
      name.startsWith(':') ? [] : value.split(/\r?\n/).map((line): HeaderPair => [name.toLowerCase(), line]),
    );
  }

  get isBase64(): boolean {
    return (this.values.encoding ?? this.values._encoding) === 'base64';
  }

  bytes(fallback = ''): Buffer {
    const text = this.text('text', fallback);
    if (this.isBase64 && /[^\w+/=\s-]/.test(text)) throw this.wrong('text', 'base64');
    return Buffer.from(text, this.isBase64 ? 'base64' : 'utf8');
  }

  wrong(name: string, expected: string): Error {
    return new Error(`${this.path}.${name} is not ${expected}`);
  }
}

function endingOf(entry: Fields, response: Fields): Recorded['ending'] {
  if (entry.values._ending === 'open') return 'open';
  if (entry.values._ending === undefined && response.values.status !== 0) return 'whole';
  const failure = entry.object('_ending', true);
  const browsers = String(response.values._error ?? 'the request failed when it was recorded');
  return { code: failure.text('code', 'ECONNRESET'), message: failure.text('message', browsers) };
}

function recordedIn(entry: Fields, isOurs: boolean): Recorded {
  const [request, response] = [entry.object('request'), entry.object('response')];
  const [posted, content] = [request.object('postData', true), response.object('content', true)];
  const { status } = response.values;
  if (typeof status !== 'number' || !/^(?:0|[1-9]\d\d)$/.test(String(status)))
    throw response.wrong('status', 'a status');
  // A browser has turned text of any charset into the file's own.
  const isTranscoded = !isOurs && !content.isBase64;
  const headers = response
    .headers()
    .map(
      ([name, value]): HeaderPair => [
        name,
        isTranscoded && name === 'content-type'
          ? value.replace(/charset=(?!"?utf-8)[^;]*/i, 'charset=utf-8')
          : value,
      ],
    );
  const answer = { status, statusText: response.text('statusText', ''), headers, body: content.bytes() };
  return {
    request: {
      method: request.text('method'),
      url: request.text('url'),
      headers: [...request.headers(), ['content-type', posted.text('mimeType', '')]],
      body: posted.bytes(String(new URLSearchParams(posted.pairs('params')))),
    },
    response: status === 0 ? undefined : { ...answer, isCoded: content.values._isCoded === true },
    ending: endingOf(entry, response),
  };
}

/** Throws a plain error that says what is wrong. */
export function readHar(text: string): Har {
  let file: unknown;
  try {
    file = JSON.parse(text.replace(/^\ufeff/, ''));
  } catch (error) {
    // The parser's message may quote a browser's file, which has secrets in it.
    throw new Error(`it is not JSON${/ at position \d+/.exec(String(error))?.[0] ?? ''}`);
  }
  const log = new Fields(isRecord(file) ? file.log : undefined, 'log');
  const { version: format, secretNames } = log.object('_reqwright', true).values;
  if (format !== undefined && format !== FORMAT_VERSION)
    throw new Error(
      `its format is version ${String(format)}, and this reqwright reads version ${FORMAT_VERSION}`,
    );
  return {
    entries: log.list('entries', false).map((entry) => recordedIn(entry, format !== undefined)),
    secretNames: Array.isArray(secretNames) ? secretNames.map(String) : [],
  };
}
