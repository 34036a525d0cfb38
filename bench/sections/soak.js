// Many requests under one long-lived signal. The server resets, fails, cuts or stalls one in a hundred.
// Over TLS, connections also go silent. One call in seven is a POST, which must never arrive twice.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { check } from '../measure.js';
import { atMost, table } from '../report.js';

const JOBS = [
  { name: 'pooled', requests: 500_000, pool: {} },
  { name: 'pooled, HTTPS', requests: 200_000, pool: {}, isSecure: true },
  { name: 'pooled, HTTP/2', requests: 200_000, pool: { http2: true }, isSecure: true },
  { name: 'single-use', requests: 20_000 },
];

const SILENCE_EVERY = 2000;

const descriptors = () => readdirSync('/dev/fd').length;

async function settledHeap() {
  await sleep(100);
  globalThis.gc();
  return process.memoryUsage().heapUsed / 1e6;
}

async function soak({ name, requests, pool: options, isSecure }, { origin }) {
  const { ConnectionPool, RequestBuilder } = await import('../../dist/index.js');
  const base = new RequestBuilder().baseUrl(`${origin}/v1`).bearerAuth('token');
  // Node keeps one descriptor for good from its first socket on.
  await base.get('/users/0').send();
  const target = isSecure ? await base.get(`/path/0/${SILENCE_EVERY}`).send().json() : origin;
  const descriptorsBefore = descriptors();

  const pool = options && new ConnectionPool(options);
  const api = base
    .baseUrl(`${target}/v1`)
    .pool(pool)
    .signal(new AbortController().signal)
    .timeout({ attempt: 100 })
    .retry({ limit: 1, delay: 1 });
  let [sent, retried, failed] = [0, 0, 0];
  const work = async (until) => {
    while (sent < until) {
      const id = sent++;
      const { response, error } = await (id % 7
        ? api.get('/faulty/{id}', { id })
        : api.post('/orders/{id}', { id }).json({ id })
      ).trySend();
      if ((response ?? error).attempts > 1) retried++;
      if (error) failed++;
      else check((await response.json()).id === id, name);
    }
  };
  const heapAfter = (until) => Promise.all(Array.from({ length: 64 }, () => work(until))).then(settledHeap);

  const [early, late] = [await heapAfter(requests / 10), await heapAfter(requests)];
  await pool?.close();
  const repeats = await base.get('/repeats').send().json();
  return { early, late, retried, failed, repeats, descriptors: descriptors() - descriptorsBefore };
}

export const prepare = (job, server) => () => soak(job, server);

export async function run(compare) {
  const results = await compare(JOBS, { rounds: 1 });
  table(
    ['Soak', 'Requests', 'Retried', 'Failed', 'Heap at a tenth, MB', 'Heap at the end, MB'],
    results.map(({ early, late, retried, failed }, index) => [
      JOBS[index].name,
      JOBS[index].requests,
      retried,
      failed,
      early,
      late,
    ]),
  );
  return results.flatMap(({ early, late, descriptors, repeats }, index) => [
    atMost(`Soak, ${JOBS[index].name}: growth of the heap, MB`, late - early, 5),
    atMost(`Soak, ${JOBS[index].name}: descriptors left`, descriptors, 0),
    atMost(`Soak, ${JOBS[index].name}: POSTs that arrived twice`, repeats, 0),
  ]);
}
