// 200 MiB and 2 GiB, up, down, and down to a reader that pauses after each MiB.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { check } from '../measure.js';
import { MIB, repeated } from '../payloads.js';
import { atLeast, atMost, table } from '../report.js';

const WAYS = ['up', 'down', 'down, slow reader'];

const CLIENTS = {
  async reqwright() {
    const api = new (await import('../../dist/index.js')).RequestBuilder();
    return {
      up: (url, body) => api.post(url).body(body).send().json(),
      down: async (url) => (await api.get(url).stream()).body,
    };
  },
  async undici() {
    const { request } = await import('undici');
    return {
      up: async (url, body) => (await request(url, { method: 'POST', body })).body.json(),
      down: async (url) => (await request(url)).body,
    };
  },
};

async function transfer(client, way, size, origin) {
  if (way === 'up')
    return client.up(`${origin}/v1/sink`, Readable.from(repeated(size), { objectMode: false }));
  let received = 0;
  for await (const chunk of await client.down(`${origin}/v1/source/${size}`)) {
    const startsNewMib = (received % MIB) + chunk.length >= MIB;
    received += chunk.length;
    if (way !== 'down' && startsNewMib) await sleep(1);
  }
  return received;
}

export async function prepare({ name, way, mebibytes }, { origin }) {
  const client = await CLIENTS[name]();
  // The first request loads and compiles the HTTP parser, which would set the peak whatever the size.
  await transfer(client, way, MIB, origin);
  await sleep(500);
  return async () => {
    let peak = 0;
    const sampling = setInterval(() => {
      peak = Math.max(peak, process.memoryUsage.rss());
    }, 5);
    const startedAt = performance.now();
    check((await transfer(client, way, mebibytes * MIB, origin)) === mebibytes * MIB, way);
    clearInterval(sampling);
    return { rate: mebibytes / ((performance.now() - startedAt) / 1000), peak: peak / MIB };
  };
}

export async function run(compare) {
  const rows = [];
  const verdicts = [];
  for (const way of WAYS) {
    const jobs = Object.keys(CLIENTS).flatMap((name) =>
      [200, 2048].map((mebibytes) => ({ name, way, mebibytes })),
    );
    const [small, large, undiciSmall, undici] = await compare(jobs, { rounds: 3 });
    rows.push(
      [`${way}: reqwright`, small.peak, large.peak, large.rate],
      [`${way}: undici`, undiciSmall.peak, undici.peak, undici.rate],
    );
    verdicts.push(
      way === 'up'
        ? atMost('Streaming up: peak memory, 2 GiB against 200 MiB', large.peak / small.peak, 1.25)
        : atMost(`Streaming ${way}: peak memory against undici`, large.peak / undici.peak, 1.1),
      atLeast(`Streaming ${way}: throughput against undici`, large.rate / undici.rate, 0.9),
    );
  }
  table(['Streaming', 'Peak for 200 MiB, MiB', 'Peak for 2 GiB, MiB', 'MiB/s for 2 GiB'], rows);
  return verdicts;
}
