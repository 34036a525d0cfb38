// Steps that are never sent.
import { check, perCall } from '../measure.js';
import { atMost, table } from '../report.js';
import { prepare as prepareSmall } from './small.js';

const STEPS = {
  headers: (builder, index) => builder.header(`x-${index}`, 'value'),
  'query pairs': (builder, index) => builder.query([[`name${index}`, 'value']]),
};

export async function prepare({ kind, steps }, server) {
  if (kind === 'request') return prepareSmall({ name: 'reqwright', method: 'get' }, server);
  const { ConnectionPool, RequestBuilder } = await import('../../dist/index.js');
  const [pool, { signal }] = [new ConnectionPool(), new AbortController()];
  // Kept, so that the compiler cannot leave the work out.
  let last;

  const tenSteps = (id) => {
    last = new RequestBuilder()
      .baseUrl(server.origin)
      .post('/users/{id}', { id })
      .bearerAuth('token')
      .header('x-tenant', 'a')
      .query({ expand: 'teams' })
      .json({ id })
      .timeout(5000)
      .retry(2)
      .signal(signal)
      .pool(pool);
  };
  const manySteps = () => {
    last = new RequestBuilder().get(server.origin);
    for (let index = 0; index < steps; index++) last = STEPS[kind](last, index);
    last.build();
  };
  const takeTurn = kind === 'ten' ? perCall(200_000, tenSteps) : perCall(200_000 / steps, manySteps);
  check(last.build().url.startsWith(server.origin), kind);
  return takeTurn;
}

export async function run(compare) {
  const long = Object.keys(STEPS).flatMap((kind) => [100, 1000].map((steps) => ({ kind, steps })));
  const [request, ten, ...rest] = (
    await compare([{ kind: 'request' }, { kind: 'ten' }, ...long], { turns: 3 })
  ).map(({ cpu }) => cpu);
  table(
    ['Chain', 'CPU, µs'],
    [
      ['a pooled request', request],
      ['ten steps', ten],
      ...long.map(({ kind, steps }, index) => [`${steps} steps of ${kind}, and build()`, rest[index]]),
    ],
  );
  return [
    atMost('Ten steps against a pooled request', ten / request, 0.1),
    ...Object.keys(STEPS).map((kind, index) =>
      atMost(`Ten times the ${kind}: growth in CPU`, rest[2 * index + 1] / rest[2 * index], 15),
    ),
  ];
}
