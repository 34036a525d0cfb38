// The limiter, the breaker and hedging, each beside the same client without it.
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuMicroseconds, underLoad } from '../measure.js';
import { atLeast, atMost, table } from '../report.js';

const CALLS = 2000;
const ALLOWED_RATE = 100;
const OUTAGE = 10_000;

const library = () => import('../../dist/index.js');
const countOf = async (origin, name) => (await fetch(`${origin}/v1/count/${name}`)).json();

async function builderFor(origin, recipe) {
  const all = await library();
  const base = new all.RequestBuilder().baseUrl(`${origin}/v1`).bearerAuth('token');
  return recipe(base.pool(new all.ConnectionPool()), all);
}

const retrying = (recipe) => async (origin, path) => {
  const builder = (await builderFor(origin, recipe)).retry(3).get(path);
  return () => builder.send();
};

const QUOTA_CLIENTS = {
  'Limiter with a rate': retrying((api, { Limiter }) => api.limiter(new Limiter({ rate: ALLOWED_RATE }))),
  'Limiter, no options': retrying((api, { Limiter }) => api.limiter(new Limiter())),
  'retry() alone': retrying((api) => api),
  async ky(origin, path) {
    const { default: ky } = await import('ky');
    return () => ky(`${origin}/v1${path}`, { retry: 3, timeout: 30_000 }).text();
  },
  async got(origin, path) {
    const { default: got } = await import('got');
    return () => got(`${origin}/v1${path}`, { retry: { limit: 3 }, timeout: { request: 30_000 } });
  },
};

const SCENARIOS = {
  async quota({ name, id }, { origin }) {
    const send = await QUOTA_CLIENTS[name](origin, `/quota/${id}/${ALLOWED_RATE}`);
    return async () => {
      const startedAt = performance.now();
      const results = await Promise.allSettled(Array.from({ length: CALLS }, send));
      const seconds = (performance.now() - startedAt) / 1000;
      const succeeded = results.filter(({ status }) => status === 'fulfilled').length;
      return { succeeded, seconds, refused: (await countOf(origin, id)) - succeeded };
    };
  },

  async outage({ isOn, id }, { origin }) {
    const api = await builderFor(origin, (base, all) =>
      base.breaker(isOn ? new all.CircuitBreaker() : undefined),
    );
    return async () => {
      const calls = [];
      for (const end = performance.now() + OUTAGE; performance.now() < end; await sleep(5))
        calls.push(api.get('/down/{id}', { id }).trySend());
      await Promise.all(calls);
      return { calls: calls.length, reached: await countOf(origin, id) };
    };
  },

  async tail({ isOn, id }, { origin }) {
    const builder = (await builderFor(origin, (base) => base.hedge(isOn))).get('/tail/{id}', { id });
    return async () => {
      const latencies = [];
      let left = 2 * CALLS;
      const work = async () => {
        while (left-- > 0) latencies.push((await builder.send()).timings.total);
      };
      await Promise.all(Array.from({ length: 16 }, work));
      const p99 = latencies.sort((a, b) => a - b)[Math.floor(latencies.length * 0.99)];
      return { p99, extra: (await countOf(origin, id)) / latencies.length - 1 };
    };
  },

  async idle({ isOn }, { secureOrigin }) {
    const api = await builderFor(secureOrigin, (base, { CircuitBreaker, Limiter }) =>
      isOn ? base.limiter(new Limiter()).breaker(new CircuitBreaker()) : base,
    );
    return underLoad(32, (id) => api.get('/users/{id}', { id }).send().json());
  },

  async queue({ calls }, { origin }) {
    const api = await builderFor(origin, (base, { Limiter }) =>
      base.limiter(new Limiter({ concurrency: 32, maxQueue: Infinity })).timeout(120_000),
    );
    const send = (count) =>
      Promise.all(
        Array.from({ length: count }, () =>
          api
            .get('/users/1')
            .send()
            .then(() => {}),
        ),
      );
    await send(10_000);
    return async () => {
      const before = cpuMicroseconds();
      await send(calls);
      return { cpu: (cpuMicroseconds() - before) / calls };
    };
  },
};

export const prepare = (job, server) => SCENARIOS[job.scenario](job, server);

export async function run(compare) {
  const once = (scenario, jobs) =>
    compare(
      jobs.map((job, index) => ({ ...job, scenario, id: `${scenario}-${index}` })),
      { rounds: 1 },
    );
  const ON_AND_OFF = [{ isOn: true }, { isOn: false }];

  const names = Object.keys(QUOTA_CLIENTS);
  const quota = await once(
    'quota',
    names.map((name) => ({ name })),
  );
  table(
    [`${CALLS} calls, ${ALLOWED_RATE} allowed a second`, 'Succeeded', 'Seconds', 'Answered 429'],
    quota.map(({ succeeded, seconds, refused }, index) => [names[index], succeeded, seconds, refused]),
  );
  const [outage, tail] = [await once('outage', ON_AND_OFF), await once('tail', ON_AND_OFF)];
  const idle = await compare(
    ON_AND_OFF.map((job) => ({ ...job, scenario: 'idle' })),
    { turns: 15 },
  );
  const [short, long] = await once('queue', [{ calls: 10_000 }, { calls: 100_000 }]);
  table(
    ['', 'With', 'Without'],
    [
      [
        'Breaker: calls that reach an upstream that is down, %',
        ...outage.map(({ calls, reached }) => (100 * reached) / calls),
      ],
      ['Hedging: 99th percentile, ms', ...tail.map(({ p99 }) => p99)],
      ['Hedging: more requests, %', ...tail.map(({ extra }) => 100 * extra)],
      ['Idle limiter and closed breaker: CPU, µs', ...idle.map(({ cpu }) => cpu)],
    ],
  );
  return [
    ...quota
      .slice(0, 2)
      .flatMap(({ succeeded, seconds }, index) => [
        atLeast(`${names[index]}: calls that succeed`, succeeded, CALLS),
        atLeast(`${names[index]}: share of the allowed rate`, succeeded / seconds / ALLOWED_RATE, 0.9),
      ]),
    atMost(`${names[0]}: answered 429, %`, (100 * quota[0].refused) / CALLS, 1),
    atMost('Breaker: calls that reach the upstream, %', (100 * outage[0].reached) / outage[0].calls, 1),
    atLeast('Hedging: times lower 99th percentile', tail[1].p99 / tail[0].p99, 5),
    atMost('Hedging: more requests, %', 100 * tail[0].extra, 10),
    atMost('Idle limiter and closed breaker: CPU against none', idle[0].cpu / idle[1].cpu, 1.1),
    atMost('CPU for each of 100,000 queued calls, against 10,000', long.cpu / short.cpu, 1.5),
  ];
}
