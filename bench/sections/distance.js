// A download over HTTP/2 from far away, counted in round trips.
import { check } from '../measure.js';
import { atMost, table } from '../report.js';

const SIZE = 64 * 2 ** 20;
// So long that the time which the bytes themselves take counts for little.
const ROUND_TRIP = 400;

export async function prepare(_, { origin }) {
  const { ConnectionPool, RequestBuilder } = await import('../../dist/index.js');
  const http = new RequestBuilder().bearerAuth('token');
  const far = await http
    .get(`${origin}/v1/path/${ROUND_TRIP / 2}/Infinity`)
    .send()
    .json();

  return async () => {
    const pool = new ConnectionPool({ http2: true });
    const api = http.pool(pool).baseUrl(`${far}/v1`);
    await api.get('/users/1').send();

    const startedAt = performance.now();
    let size = 0;
    for await (const chunk of (await api.get(`/source/${SIZE}`).stream()).body) size += chunk.length;
    const roundTrips = (performance.now() - startedAt) / ROUND_TRIP;
    check(size === SIZE, 'distance');
    await pool.close();
    return { roundTrips };
  };
}

export async function run(compare) {
  const [{ roundTrips }] = await compare([{}], { rounds: 1 });
  table(['64 MiB over HTTP/2', 'Round trips'], [['reqwright', roundTrips]]);
  return [atMost('64 MiB over HTTP/2: round trips', roundTrips, 16)];
}
