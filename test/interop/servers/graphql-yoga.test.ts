// The GraphQL client of docs/recipes.md against GraphQL Yoga, and Yoga as a consumer of events().
import { beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { failure, http, toArray } from '../../support/helpers.js';
import { writeRecipe } from '../../support/recipe-files.js';
import { answer, hang, serve } from '../../support/servers.js';
import { startModule } from './programs.js';

let url;
let client;

const stateOf = (changes = {}) =>
  http
    .get(`${url}/state`)
    .query({ set: JSON.stringify(changes) })
    .send()
    .json();
const eventually = (read) => expect.poll(read, { timeout: 5000 });

beforeAll(async () => {
  url = await startModule('graphql-server.mjs');
  vi.stubEnv('GRAPHQL_URL', `${url}/graphql`);
  client = await import(writeRecipe('graphql'));
});
beforeEach(() => stateOf({ requests: 0, answersToLose: 0, likes: 0 }));

describe('the recipe', () => {
  test('retries a query after a 503', async () => {
    await stateOf({ answersToLose: 2 });
    const data = await client.query('query ($name: String!) { greeting(name: $name) }', { name: 'Zoë' });
    expect([data, (await stateOf()).requests]).toEqual([{ greeting: 'Hello, Zoë' }, 3]);
  });

  test('does not repeat a mutation after a 503', async () => {
    await stateOf({ answersToLose: 1 });
    expect(await failure(client.mutate('mutation { like }'))).toMatchObject({ status: 503, attempts: 1 });
    expect(await client.mutate('mutation { like }')).toEqual({ like: 2 });
  });

  test('throws the errors in a 200, with the fields that did succeed', async () => {
    const error = await failure(client.query('{ greeting(name: "Ann") salary }'));
    expect(error).toBeInstanceOf(client.GraphqlError);
    expect(error).toMatchObject({
      message: 'Not allowed',
      result: { data: { greeting: 'Hello, Ann', salary: null } },
    });
    expect((await stateOf()).requests).toBe(1);
  });

  test("reports an unknown field in the server's words", async () => {
    const errors = [
      await failure(client.query('{ wage }')),
      await failure(toArray(client.subscribe('subscription { wage }'))),
    ];
    for (const { message } of errors) expect(message).toContain('Cannot query field "wage"');
  });

  test('reads a subscription to its end', async () => {
    const values = await toArray(client.subscribe('subscription { countdown(from: 3) }'));
    expect(values).toEqual([{ countdown: 3 }, { countdown: 2 }, { countdown: 1 }]);
  });

  test('throws the error in an event, after the events before it', async () => {
    const values = [];
    const error = await failure(toArray(client.subscribe('subscription { countdown(from: 14) }'), values));
    expect([values, error.message]).toEqual([[{ countdown: 14 }], 'Unlucky']);
  });
});

describe('a subscription that relays events()', () => {
  const RELAY = 'subscription ($url: String!) { relay(url: $url) }';
  const EVENT_STREAM = { 'content-type': 'text/event-stream' };
  const oneEvent = (_, response) => response.writeHead(200, EVENT_STREAM).write('data: hello\n\n');

  /** Starts clients that read until `leave()` is called. */
  function join(upstream, count) {
    const controller = new AbortController();
    const values = [];
    const endings = Array.from({ length: count }, () =>
      failure(toArray(client.subscribe(RELAY, { url: upstream.url }, controller.signal), values)),
    );
    const leave = async () => {
      controller.abort();
      expect((await Promise.all(endings)).map(({ code }) => code)).toEqual(Array(count).fill('ABORTED'));
    };
    return { values, leave };
  }

  async function expectNothingLeft(upstream) {
    await eventually(stateOf).toMatchObject({
      limiter: { active: 0, queued: 0 },
      pool: { active: 0, queued: 0 },
    });
    await upstream.allClosed();
  }

  test.each([
    ['is silent after an event', oneEvent, 5],
    ['has not sent its headers', hang, 0],
  ])('leaves no socket or permit if its clients abort while the upstream %s', async (_, handler, count) => {
    const upstream = await serve(handler);
    const { values, leave } = join(upstream, 5);
    await upstream.received(5);
    await eventually(() => values).toEqual(Array(count).fill({ relay: 'hello' }));
    expect([(await stateOf()).limiter.active, upstream.sockets.size]).toEqual([5, 5]);
    await leave();
    await expectNothingLeft(upstream);
  });

  test('leaves no socket or permit if its client breaks out of the loop', async () => {
    const upstream = await serve(oneEvent);
    for await (const value of client.subscribe(RELAY, { url: upstream.url })) {
      expect([value, upstream.sockets.size]).toEqual([{ relay: 'hello' }, 1]);
      break;
    }
    await expectNothingLeft(upstream);
  });

  test("leaves the limiter's queue when its client aborts, and is never sent", async () => {
    const upstream = await serve(oneEvent);
    const served = join(upstream, 5);
    await upstream.received(5);
    const queued = join(upstream, 3);
    await eventually(stateOf).toMatchObject({ limiter: { active: 5, queued: 3 } });
    await queued.leave();
    await eventually(stateOf).toMatchObject({ limiter: { active: 5, queued: 0 } });
    await served.leave();
    await expectNothingLeft(upstream);
    expect(upstream.requests).toHaveLength(5);
  });

  test.each([
    ['retry', answer(503, { connection: 'close', 'retry-after': '1' })],
    ['reconnect', answer(200, { connection: 'close', ...EVENT_STREAM }, 'retry: 1000\n\n')],
  ])('sends nothing more if its client aborts while it waits to %s', async (_, handler) => {
    const upstream = await serve(handler);
    const { leave } = join(upstream, 1);
    await upstream.received(1);
    await upstream.allClosed();
    await leave();
    await new Promise((resolve) => setTimeout(resolve, 1500));
    await expectNothingLeft(upstream);
    expect(upstream.requests).toHaveLength(1);
  });
});
