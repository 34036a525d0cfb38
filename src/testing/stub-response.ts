// Reads what a stub of fetch has returned: a `Response`, or as little of one as `{ ok, json }`.
import { isUtf8 } from 'node:buffer';
import { asBuffer, isStreamSource, readSource, type StreamSource } from '../request/body/stream-source.js';
import { TransportFailure } from '../transport/failures.js';
import { describe, hasMethod, isObject, messageOf } from '../util/values.js';

type Stubbed = Record<PropertyKey, unknown>;

/** All that can be asked of headers that have only `get()`. */
const COMMON_HEADERS = [
  'content-type',
  'location',
  'retry-after',
  'link',
  'etag',
  'last-modified',
  'cache-control',
  'www-authenticate',
  'content-disposition',
  'x-request-id',
  ...['limit', 'remaining', 'reset'].map((field) => `x-ratelimit-${field}`),
];
/** The first bytes of each coding that has fixed ones. */
const CODED_START: Readonly<Record<string, RegExp>> = {
  gzip: /^1f8b/,
  'x-gzip': /^1f8b/,
  deflate: /^78(?:01|5e|9c|da)/,
  zstd: /^28b52ffd/,
};

const unusable = (what: string) => new TransportFailure('STUB_FAILED', `the stub of fetch returned ${what}`);

function headersOf(given: unknown): [string, string][] {
  if (!isObject(given)) return [];
  const pairs = hasMethod(given, Symbol.iterator)
    ? [...(given as unknown as Iterable<[string, unknown]>)]
    : hasMethod(given, 'get')
      ? COMMON_HEADERS.map((name) => [name, (given as unknown as Headers).get(name)] as const)
      : Object.entries(given);
  return pairs.flatMap(([name, value]) =>
    [value ?? []].flat().map((line): [string, string] => [name.toLowerCase(), String(line)]),
  );
}

/** True for a real `Response` on which a test has put a `json()` or `text()` of its own. */
const hasOwnReader = (stub: Stubbed) =>
  !Object.hasOwn(stub, 'arrayBuffer') && (Object.hasOwn(stub, 'json') || Object.hasOwn(stub, 'text'));

/** The body by the first of the stub's readers that gives one, and the type that this reader implies. */
async function contentOf(stub: Stubbed): Promise<[bytes: Buffer, type?: string]> {
  let jsonFault = '';
  const read = (name: string) => (hasMethod(stub, name) ? (stub[name] as () => unknown)() : undefined);
  // The response of a library such as node-fetch has every reader, but only one of them can be called.
  if ('bodyUsed' in stub && hasMethod(stub, 'arrayBuffer') && !hasOwnReader(stub))
    return [asBuffer(await read('arrayBuffer')) ?? Buffer.alloc(0)];
  try {
    const json = JSON.stringify(await read('json'));
    if (json !== undefined) return [Buffer.from(json), 'application/json'];
  } catch (error) {
    // That is how a test shows a body which is not JSON.
    jsonFault = messageOf(error);
  }
  const data =
    (await read('text')) ??
    (await read('arrayBuffer')) ??
    (await read('bytes')) ??
    (await ((await read('blob')) as Blob | undefined)?.arrayBuffer()) ??
    stub.body;
  return [asBuffer(data) ?? Buffer.from(typeof data === 'string' ? data : jsonFault)];
}

/** A stub's `getReader()` may give no more than `read()`. */
function streamOf(body: unknown): StreamSource | undefined {
  if (isStreamSource(body) || !hasMethod(body, 'getReader')) return isStreamSource(body) ? body : undefined;
  const reader = (body as ReadableStream).getReader();
  const iterator = { next: () => reader.read(), return: () => reader.cancel?.() };
  return { [Symbol.asyncIterator]: () => iterator } as unknown as StreamSource;
}

/** fetch leaves `content-encoding` on a body that it has decoded, and a stub may do either. */
function isStillCoded(coding: string, start: Buffer, stub: Stubbed): boolean {
  const last = coding.split(',').at(-1)?.trim().toLowerCase() ?? '';
  if (last === 'br') return stub.type !== 'basic' && !isUtf8(start);
  return CODED_START[last]?.test(start.toString('hex', 0, 4)) ?? true;
}

export async function readStubResponse(stub: unknown, signal: AbortSignal) {
  if (!isObject(stub))
    throw unusable(`${describe(stub)}; return a Response, or an object such as { ok, json }`);
  if (stub.type === 'error') throw unusable('a network error');
  if (stub.bodyUsed === true)
    throw unusable('a Response that has been read before; make a new one for each call');
  const stream = streamOf(stub.body);
  const [content = Buffer.alloc(0), type] = stream ? [] : await contentOf(stub);
  const closeOnAbort = (close: (reason: unknown) => void) =>
    signal.aborted ? close(signal.reason) : signal.addEventListener('abort', () => close(signal.reason));
  const rest = stream ? readSource(stream, closeOnAbort) : [content].values();

  let headers = headersOf(stub.headers).filter(([name]) => name !== 'transfer-encoding');
  const header = (name: string) => headers.find(([each]) => each === name)?.[1];
  if (type && !header('content-type')) headers.push(['content-type', type]);
  const coding = header('content-encoding');
  const start: Buffer | undefined = coding ? (await rest.next()).value : undefined;
  if (coding && start && !isStillCoded(coding, start, stub))
    headers = headers.filter(([name]) => name !== 'content-encoding' && name !== 'content-length');

  async function* chunks() {
    if (start) yield start;
    yield* rest;
  }
  const status = typeof stub.status === 'number' ? stub.status : stub.ok === false ? 500 : 200;
  const statusText = typeof stub.statusText === 'string' ? stub.statusText : '';
  return { head: { status, statusText, headers: headers.flat() }, chunks: chunks() };
}
