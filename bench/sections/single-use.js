// A new connection for each request, 4 at a time, beside fetch on its kept-alive ones.
import { check, underLoad } from '../measure.js';
import { atMost, table } from '../report.js';

const CLIENTS = {
  async reqwright(origin, tls) {
    const { RequestBuilder } = await import('../../dist/index.js');
    const api = new RequestBuilder()
      .baseUrl(`${origin}/v1`)
      .bearerAuth('token')
      .connection(tls && { tls });
    return (id) => api.get('/users/{id}', { id }).send().json();
  },
  // What a caller who comes from fetch had before: its one pool keeps the connections.
  fetch: (origin) => async (id) =>
    (await fetch(`${origin}/v1/users/${id}`, { headers: { authorization: 'Bearer token' } })).json(),
  async 'new Client()'(origin, tls) {
    const { Client } = await import('undici');
    return async (id) => {
      const client = new Client(origin, { connect: tls });
      const { body } = await client.request({
        method: 'GET',
        path: `/v1/users/${id}`,
        headers: { authorization: 'Bearer token' },
      });
      const user = await body.json();
      await client.close();
      return user;
    };
  },
};

export async function prepare({ name, isSecure }, { origin, ca }) {
  // Fresh ports: once many connections to one port are in TIME_WAIT, the kernel's search for a free one costs most.
  const scheme = isSecure ? 'https' : 'http';
  const hosts = await (await fetch(`${origin}/v1/ports/${scheme}`)).json();
  const clients = await Promise.all(
    hosts.map((host) => CLIENTS[name](`${scheme}://${host}`, isSecure ? { ca } : undefined)),
  );
  return underLoad(4, async (id) => check((await clients[id % clients.length](id)).id === id, name));
}

export async function run(compare) {
  const jobs = [false, true].flatMap((isSecure) => Object.keys(CLIENTS).map((name) => ({ name, isSecure })));
  const results = await compare(jobs, { turns: 15 });
  table(
    ['Single-use', 'CPU, µs', 'Requests/s', 'p99, ms'],
    results.map(({ cpu, rate, p99 }, index) => [
      `${jobs[index].name}, ${jobs[index].isSecure ? 'TLS' : 'plain'}`,
      cpu,
      rate,
      p99,
    ]),
  );
  const cpuOf = (name, isSecure) =>
    results[jobs.findIndex((job) => job.name === name && job.isSecure === isSecure)].cpu;
  return [
    atMost(
      'Single-use, plain: CPU against new Client()',
      cpuOf('reqwright', false) / cpuOf('new Client()', false),
      1,
    ),
    atMost(
      'Single-use, TLS: CPU against new Client()',
      cpuOf('reqwright', true) / cpuOf('new Client()', true),
      0.85,
    ),
  ];
}
