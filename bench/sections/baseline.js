// This checkout against another that has been built, for a small GET over HTTPS.
import { pathToFileURL } from 'node:url';
import { check, underLoad } from '../measure.js';
import { atMost, table } from '../report.js';

const RECIPES = {
  plain: (api) => api,
  'provider, retries and middleware': (api) =>
    api
      .retry(2)
      .bearerAuth(async () => 'token')
      .use(async (request, next) => next(request)),
  'limiter, breaker and hedging': (api, { CircuitBreaker, Limiter }) =>
    api.limiter(new Limiter()).breaker(new CircuitBreaker()).hedge({ delay: 1000 }),
  'queued for a limiter': (api, { Limiter }) => api.limiter(new Limiter({ concurrency: 16 })),
  'a provider, queued for a limiter': (api, { Limiter }) =>
    api.bearerAuth(async () => 'token').limiter(new Limiter({ concurrency: 16 })),
  'a hit in memory': (api, { HttpCache }) => api.cache(new HttpCache()),
  'a hit in a store': (api, { HttpCache }) => api.cache(new HttpCache({ store: new Map() })),
};

export async function prepare({ checkout, name }, { secureOrigin }) {
  const library = await import(pathToFileURL(`${checkout}/dist/index.js`));
  const base = new library.RequestBuilder().baseUrl(`${secureOrigin}/v1`).bearerAuth('token');
  const api = RECIPES[name](base.pool(new library.ConnectionPool()), library);
  return underLoad(32, async (count) => {
    const id = name.startsWith('a hit') ? count % 100 : count;
    check((await api.get('/users/{id}', { id }).send().json()).id === id, name);
  });
}

export async function run(compare, { against }) {
  if (!against) return [];
  const rows = [];
  for (const name of Object.keys(RECIPES)) {
    const jobs = [against, `${import.meta.dirname}/../..`].map((checkout) => ({ checkout, name }));
    const [before, after] = (await compare(jobs, { turns: 15 })).map(({ cpu }) => cpu);
    rows.push([name, before, after, after / before]);
  }
  table(['CPU, µs', 'The other checkout', 'This one', 'Ratio'], rows);
  return [atMost('A plain request against the other checkout', rows[0][3], 1)];
}
