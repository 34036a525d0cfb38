// Runs the webhook sender of docs/recipes.md against a receiver that verifies with the standardwebhooks package.
import { Readable } from 'node:stream';
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { writeRecipe } from '../support/recipe-files.js';
import { answer, closedPort, serve } from '../support/servers.js';

const { deliver } = await import(writeRecipe('webhooks'));

const secret = `whsec_${btoa('a key of twenty-four bytes')}`;
const WEBHOOK = { secret, id: 'msg_1', payload: { type: 'user.created', name: 'Zoë' } };
const deliverTo = (url, changes = {}) =>
  deliver({ ...WEBHOOK, url: new URL(url), ...changes }, (address) => address === '127.0.0.1');

/** Answers 401 to a wrong signature, and keeps the payloads of the other requests. */
async function serveReceiver(handler = answer(204)) {
  const payloads = [];
  const server = await serve((request, response) => {
    try {
      payloads.push(new Webhook(secret).verify(request.body, request.headers));
    } catch (error) {
      return answer(401, { 'content-type': 'text/plain' }, error.message)(request, response);
    }
    handler(request, response);
  });
  return Object.assign(server, { payloads });
}

test('the receiver accepts the signature, and refuses one made with another secret', async () => {
  const { url, payloads, requests } = await serveReceiver();
  expect(await deliverTo(url)).toEqual({ delivered: true, status: 204 });
  expect(await deliverTo(url, { secret: `whsec_${btoa('another key')}` })).toMatchObject({
    delivered: false,
    status: 401,
    problem: expect.stringContaining('No matching signature found'),
  });
  expect([payloads, requests[0].headers['webhook-id']]).toEqual([[WEBHOOK.payload], 'msg_1']);
});

test("a URL's login is sent beside the signature, and is kept out of the outcome", async () => {
  const { port, payloads, requests } = await serveReceiver(answer(500));
  const outcome = await deliverTo(`http://ann:hunter2%40@127.0.0.1:${port}/hook`);
  expect(requests[0].headers.authorization).toBe(`Basic ${btoa('ann:hunter2@')}`);
  expect([payloads, outcome.status]).toEqual([[WEBHOOK.payload], 500]);
  expect(outcome.problem).not.toContain('hunter2');
});

test('braces in a URL are not taken for parameters', async () => {
  const { url, requests } = await serveReceiver();
  expect(await deliverTo(`${url}/{a}?b={c}`)).toEqual({ delivered: true, status: 204 });
  expect(decodeURI(requests[0].url)).toBe('/{a}?b={c}');
});

test.each([301, 302, 307])('a %i is not followed, and is no delivery', async (status) => {
  const elsewhere = await serve();
  const { url } = await serveReceiver(answer(status, { location: elsewhere.url }));
  expect(await deliverTo(url)).toEqual({ delivered: false, status, problem: 'The URL redirects' });
  expect(elsewhere.connections).toBe(0);
});

function* endless() {
  for (const chunk = Buffer.alloc(65_536); ; ) yield chunk;
}

test.each([
  ['stalls', (_, response) => response.writeHead(200, { 'content-length': 100 }).write('o')],
  ['never ends', (_, response) => Readable.from(endless()).pipe(response)],
  [
    'is declared as a terabyte',
    (_, response) => response.writeHead(200, { 'content-length': 1e12 }).write('o'),
  ],
  ['is cut', (request) => request.socket.end('HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\no')],
  ['is not the gzip that it claims to be', answer(200, { 'content-encoding': 'gzip' }, 'ok')],
  ['has an unknown coding', answer(200, { 'content-encoding': 'rot13' }, 'ok')],
])('a 200 whose body %s is one delivery, and leaves no connection', async (_, handler) => {
  const receiver = await serveReceiver(handler);
  expect(await deliverTo(receiver.url)).toEqual({ delivered: true, status: 200 });
  await receiver.allClosed();
  expect(receiver.payloads).toHaveLength(1);
});

test.each([
  ['a 429 with Retry-After is due after that time', 429, { 'retry-after': '120' }, 120_000],
  ['a Retry-After of a week is cut to an hour', 429, { 'retry-after': '604800' }, 3_600_000],
  ['a 503 with no Retry-After is due after a minute', 503, {}, 60_000],
  ['a 410 is not due again', 410, {}, undefined],
])('%s', async (_, status, headers, retryIn) => {
  const { url, requests } = await serveReceiver(answer(status, headers));
  const problem = expect.stringContaining(`answered ${status}`);
  expect(await deliverTo(url)).toEqual({ delivered: false, status, problem, retryIn });
  expect(requests).toHaveLength(1);
});

test('a receiver that is down is due again, and a URL that is not HTTP is not', async () => {
  const url = await closedPort();
  expect(await deliverTo(url)).toMatchObject({ delivered: false, retryIn: 60_000 });
  expect(await deliverTo(url.replace('http', 'ftp'))).toEqual({
    delivered: false,
    problem: expect.any(String),
  });
});

test.each(['127.0.0.1', 'localhost'])('by default, the address guard refuses %s for good', async (host) => {
  const receiver = await serveReceiver();
  expect(await deliver({ ...WEBHOOK, url: new URL(`http://${host}:${receiver.port}`) })).toEqual({
    delivered: false,
    problem: expect.stringContaining('is not allowed by allowAddress'),
  });
  expect(receiver.connections).toBe(0);
});
