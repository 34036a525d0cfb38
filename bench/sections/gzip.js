// 1 MB of gzipped JSON, 4 at a time.
import { CONTENDERS, PEERS } from '../contenders.js';
import { check, underLoad } from '../measure.js';
import { REPORT_ROWS } from '../payloads.js';
import { atLeast, atMost, table } from '../report.js';

export async function prepare(name, { origin }) {
  const { gzip } = await CONTENDERS[name](`${origin}/v1`);
  return underLoad(4, async () => check((await gzip()).at(-1).id === REPORT_ROWS - 1, name), 400);
}

export async function run(compare) {
  const names = ['reqwright', 'undici dispatch', 'undici.request', ...PEERS];
  const results = await compare(names, { turns: 5 });
  table(
    ['1 MB gzipped', 'CPU, ms', 'Requests/s', 'p99, ms'],
    results.map(({ cpu, rate, p99 }, index) => [names[index], cpu / 1000, rate, p99]),
  );
  const [ours, ...others] = results;
  return [
    atMost(
      'Gzip: CPU against the best of the others',
      ours.cpu / Math.min(...others.map(({ cpu }) => cpu)),
      1,
    ),
    atLeast(
      'Gzip: throughput against the best of the others',
      ours.rate / Math.max(...others.map(({ rate }) => rate)),
      1,
    ),
  ];
}
