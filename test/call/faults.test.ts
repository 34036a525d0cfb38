import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { CircuitBreaker, isRequestError, Limiter } from 'reqwright';
import { expect, test, vi } from 'vitest';
import { http, newPool, seededRandom } from '../support/helpers.js';
import { servePath } from '../support/network-path.js';
import { protocol } from '../support/protocols.js';
import { serve } from '../support/servers.js';

// Few workers and a generous limit: on a busy machine, the server must not fall behind until all calls time out.
const WORKERS = 12;
const STALL_LIMIT = 500;
const bodyFor = (id) => `${id};`.repeat(1 + (id % 7) ** 5);

/** Which fault meets an arrival depends on the call and on how often it has arrived, not on timing. */
function faultyHandler(arrivals) {
  return (request, response) => {
    const id = Number(request.url.slice(1));
    arrivals.set(id, (arrivals.get(id) ?? 0) + 1);
    const random = seededRandom(Math.imul(id + 1, 2654435761) ^ Math.imul(arrivals.get(id), 40503));
    const roll = random() * 100;
    const body = id % 3 === 0 ? gzipSync(bodyFor(id)) : Buffer.from(bodyFor(id));
    const headers = {
      ...(id % 3 === 0 && { 'content-encoding': 'gzip' }),
      ...(id % 2 === 0 && { 'content-length': body.length }),
    };
    const cut = () => (request.stream ? request.stream.destroy(new Error('cut')) : request.socket.destroy());

    if (roll < 5) cut();
    else if (roll < 7) return;
    else if (roll < 9) response.writeHead(200, headers).write(body.subarray(0, 1));
    else if (roll < 15) response.writeHead(200, headers).write(body.subarray(0, random() * body.length), cut);
    else if (roll < 25) response.writeHead(503).end('busy');
    else if (roll < 30 && !request.stream)
      response.writeHead(200, headers).end(body, () => request.socket.destroy());
    else response.writeHead(200, headers).end(body);
  };
}

test.each([
  ['single-use', protocol.client ? 400 : 1500, undefined],
  ['pooled', 2500, { connections: 10, retryBudget: false, maxConnectionAge: 2000 }],
  ['limited, hedged and behind a breaker', 1000, { retryBudget: false }, true],
])(
  '%s: %i calls through resets, stalls, cuts, silent connections, 503s and aborts',
  { timeout: 90_000 },
  async (_, calls, poolOptions, isResilient = false) => {
    const arrivals = new Map();
    const server = await serve(faultyHandler(arrivals));
    const path = await servePath(server);
    const pool = poolOptions && newPool(poolOptions);
    const shared = new AbortController();
    const limiter = new Limiter({ rate: 40, per: 20, concurrency: 10 });
    const breaker = new CircuitBreaker({ failures: 4, openFor: 1, maxOpenFor: 1 });
    const api = http
      .when(isResilient, (builder) => builder.limiter(limiter).breaker(breaker).hedge({ delay: 20 }))
      .baseUrl(path.url)
      .pool(pool)
      .signal(shared.signal)
      .retry({ delay: 1 })
      .timeout({ attempt: STALL_LIMIT, idle: STALL_LIMIT });
    const setTimer = vi.spyOn(globalThis, 'setTimeout');
    const outcomes = new Map();
    const unkeyedPosts = [];

    async function call(id) {
      const random = seededRandom(Math.imul(id + 7, 2246822519));
      const controller = new AbortController();
      const timer = random() < 0.15 ? setTimeout(() => controller.abort(), random() * 15) : undefined;
      const kind = Math.floor(random() * 4);
      if (kind === 1) unkeyedPosts.push(id);
      const base = api.url('/{id}', { id }).signal(controller.signal);
      const builder = [
        base,
        base.json({ id }),
        base.json({ id }).idempotencyKey(),
        base.method('PUT').body(() => Readable.from(['a', 'b'])),
      ][kind];
      try {
        const body = random() < 0.3 ? await text((await builder.stream()).body) : await builder.send().text();
        return body === bodyFor(id) ? 'ok' : `wrong body for ${id}`;
      } catch (error) {
        return isRequestError(error) ? error.code : error;
      } finally {
        clearTimeout(timer);
      }
    }

    let nextId = 0;
    const work = async () => {
      while (nextId < calls) {
        const id = nextId++;
        if (id % 300 === 150) path.silence();
        outcomes.set(id, await call(id));
        // An open circuit answers at once, and would use up the calls.
        if (outcomes.get(id) === 'NETWORK' && isResilient) await sleep(10);
      }
    };
    await Promise.all(Array.from({ length: WORKERS }, work));
    await pool?.close();
    const liveTimers = setTimer.mock.results.filter(({ value }) => !value._destroyed);

    expect(outcomes.size).toBe(calls);
    const kinds = new Set(outcomes.values());
    expect(
      [...kinds].filter((kind) => !['ok', 'ABORTED', 'HTTP_STATUS', 'NETWORK', 'TIMEOUT'].includes(kind)),
    ).toEqual([]);
    expect(kinds.size).toBe(5);
    expect(unkeyedPosts.filter((id) => arrivals.get(id) > 1)).toEqual([]);
    expect(getEventListeners(shared.signal, 'abort')).toEqual([]);
    expect(limiter.stats()).toEqual({ active: 0, queued: 0, paused: 0 });
    expect(liveTimers).toEqual([]);
    await path.allClosed();
  },
);
