// The built-in fetch and toFetch() get the same calls and answers. Each allowance is a line of docs/migrating.md.
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MODES } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const isBeforeNode24 = Number.parseInt(process.versions.node, 10) < 24;
const { constantFrom, record, array } = fc;
const text = fc.string({ unit: constantFrom(...'ab é😀"\'%+&=/\\{}\n\r\t'), maxLength: 6 });
const bytesOf = (value) => new TextEncoder().encode(value);

const BODIES = {
  none: () => undefined,
  null: () => null,
  text: (value) => value,
  number: (value) => value.length,
  object: () => ({}),
  bytes: bytesOf,
  view: (value) => new DataView(bytesOf(`..${value}`).buffer, 2),
  buffer: (value) => bytesOf(value).buffer,
  blob: (value) => new Blob([value], { type: value.length % 2 ? 'a/b' : '' }),
  params: (value) => new URLSearchParams({ [value]: value }),
  stream: (value) => ReadableStream.from([bytesOf('a'), bytesOf(value)]),
  form(value) {
    const form = new FormData();
    form.append(value, value);
    form.append('blob', new Blob([value], { type: 'a/b' }));
    form.append('file', new File([value], value));
    return form;
  },
};

const call = record({
  method: constantFrom(
    undefined,
    'GET',
    'HEAD',
    'POST',
    'post',
    'POST',
    'PUT',
    'PATCH',
    'DELETE',
    'OPTIONS',
    'PROPFIND',
  ),
  path: fc.string({ unit: constantFrom(...'ab/é {}|^%?#&=\'"\\\t', '..', '%2e', '%41'), maxLength: 6 }),
  headers: array(
    fc.tuple(
      constantFrom(
        'x-a',
        'X-A',
        'SOAPAction',
        'content-type',
        'authorization',
        'cookie',
        'accept',
        'content-language',

        'range',
        'bad name',
      ),
      constantFrom('a', '', ' a ', 'a, b', 'é', 'text/plain', '€'),
    ),
    { maxLength: 3 },
  ),
  body: constantFrom('none', 'none', 'none', ...Object.keys(BODIES)),
  value: text,
  redirect: constantFrom(undefined, undefined, 'follow', 'manual', 'error'),
  input: constantFrom('string', 'URL', 'Request'),
});

const CODINGS = {
  '': (bytes) => bytes,
  gzip: gzipSync,
  'X-GZIP': gzipSync,
  deflate: deflateSync,
  Deflate: deflateRawSync,
  'gzip, br': (bytes) => brotliCompressSync(gzipSync(bytes)),
  'aws-chunked': (bytes) => bytes,
  'gzip, lzma': gzipSync,
};

const answers = record({
  redirect: constantFrom(undefined, undefined, 301, 302, 303, 307, 308),
  location: constantFrom(
    '/next',
    'next?a=é#b',
    '/voilà',
    'OTHER/next',
    undefined,
    'ftp://127.0.0.1/',
    'http://[',
  ),
  status: constantFrom(200, 200, 201, 204, 205, 206, 300, 304, 404, 500),
  coding: constantFrom(...Object.keys(CODINGS)),
  type: constantFrom([], ['text/plain; charset=latin1'], ['a/b', 'c/d']),
  hasLength: fc.boolean(),
  value: text,
});

// Each has defaults of its own, and fetch adds more beside a range.
const DEFAULT_HEADERS = /^(?:user-agent|accept-language|accept-encoding|sec-fetch-mode|connection)$/;

function seenByServer({ method, url, rawHeaders, headers, body }) {
  // After a redirect, fetch itself has one boundary in the header and another in the body.
  const boundary = /^--(\S+)\r\n/.exec(body)?.[1];
  const evened = (value) =>
    boundary ? value.replaceAll(boundary, 'BOUNDARY').replace(/boundary=.*/, '') : value;
  const sent = Object.entries(headers).filter(
    ([name]) => !DEFAULT_HEADERS.test(name) && !(boundary && name === 'content-length'),
  );
  return {
    method,
    // Before Node 24, fetch drops an empty query.
    url: url.replace(/^([^?]*)\?$/, '$1'),
    headers: Object.fromEntries(sent.map(([name, value]) => [name, evened(value)])),
    hasLength: 'content-length' in headers,
    spelling: rawHeaders.find((name) => /^soapaction$/i.test(name)),
    body: evened(body.toString('latin1')),
  };
}

async function seenByCaller(fetcher, origin, { path, input, body, value, ...rest }) {
  const init = { ...rest, body: BODIES[body](value), duplex: 'half' };
  const url = `${origin}/start${path}`;
  try {
    const response = await (input === 'Request'
      ? fetcher(new Request(url, init))
      : fetcher(input === 'URL' ? new URL(url) : url, init));
    const { status, statusText, ok, redirected } = response;
    const headers = [...response.headers].filter(([name]) => !/^(?:date|connection|keep-alive)$/.test(name));
    const hasBody = response.body !== null;
    return {
      status,
      statusText,
      ok,
      url: response.url,
      redirected,
      headers,
      hasBody,
      text: await response.text(),
    };
  } catch (error) {
    return error.name;
  }
}

test.each(MODES)('%s: the server sees the same, and the caller gets the same', async (mode, client) => {
  let plan;
  let seen;
  const handler = (request, response) => {
    if (seen.push(seenByServer(request)) === 1 && plan.redirect) {
      const location =
        plan.location && Buffer.from(plan.location.replace('OTHER', other.url)).toString('latin1');
      return response.writeHead(plan.redirect, location ? { location } : {}).end(Buffer.from('moved'));
    }
    const body = [204, 205, 304].includes(plan.status)
      ? Buffer.alloc(0)
      : CODINGS[plan.coding](Buffer.from(plan.value));
    response.setHeader('content-type', plan.type).setHeader('set-cookie', ['a=1', 'b=2']);
    if (plan.coding) response.setHeader('content-encoding', plan.coding);
    if (plan.hasLength) response.setHeader('content-length', body.length);
    response.writeHead(plan.status).end(body);
  };
  const [server, other] = [await serve(handler), await serve(handler)];
  const ours = client().toFetch();

  const outcomes = new Set();
  const property = fc.asyncProperty(call, answers, async (given, answer) => {
    // FormData always goes out with its boundary.
    fc.pre(given.body !== 'form' || !given.headers.some(([name]) => name === 'content-type'));
    // A 301 or 302 turns a streamed POST into a GET, where fetch fails.
    fc.pre(given.body !== 'stream' || !(answer.redirect <= 302));
    // Before Node 24, fetch cannot send bytes a second time.
    fc.pre(!(isBeforeNode24 && answer.redirect && ['bytes', 'view', 'buffer'].includes(given.body)));
    const results = [];
    for (const fetcher of [fetch, ours]) {
      [plan, seen] = [answer, []];
      const caller = await seenByCaller(fetcher, server.url, given);
      // A Request tells nobody the case of its names.
      results.push({
        caller,
        server: given.input === 'Request' ? seen.map(({ spelling: _, ...rest }) => rest) : seen,
      });
    }
    outcomes.add(results[0].caller.status ?? results[0].caller);
    expect(results[1]).toEqual(results[0]);
  });
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 400), seed: mode.length });
  expect([...outcomes]).toEqual(expect.arrayContaining([200, 302, 404, 'TypeError']));
});
