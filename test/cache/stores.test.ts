// A store that is slow, full, hung or lying, and the replicas that share it.
import { EventEmitter } from 'node:events';
import { Keyv } from 'keyv';
import { HttpCache } from 'reqwright';
import { describe, expect, test, vi } from 'vitest';
import { http } from '../support/helpers.js';
import { recordChannel, scripted } from '../support/scripted.js';
import { FRESH, results, serveCounting } from './support.js';

const sleep = (time) => new Promise((resolve) => setTimeout(resolve, time));
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A store whose values expire. `trouble(name, key, work)` may take over a command. */
class TestStore extends EventEmitter {
  values = new Map();
  commands = [];
  trouble = (_name, _key, work) => work();

  #run(name, key, work) {
    this.commands.push(name);
    return this.trouble(name, key, work);
  }

  async get(key) {
    const read = () => (this.values.get(key)?.until > Date.now() ? this.values.get(key).value : undefined);
    return this.#run('get', key, read);
  }

  async set(key, value, ttl) {
    return this.#run('set', key, () => !!this.values.set(key, { value, ttl, until: Date.now() + ttl }));
  }

  async delete(key) {
    return this.#run('delete', key, () => this.values.delete(key));
  }

  async clear() {
    return this.#run('clear', '', () => this.values.clear());
  }
}

/** Two replicas on one store. Each answer's body is the index of its request. */
function setUp(script = () => ({ headers: FRESH })) {
  const [upstream, store] = [scripted(script), new TestStore()];
  const [one, other] = times(2, () => upstream.api.cache(new HttpCache({ store })).get('/'));
  /** Lets time pass only until the calls have ended. */
  const inTurn = async (...builders) => {
    let all;
    const calling = results(...builders).finally(() => (all = true));
    while (!all) await vi.advanceTimersByTimeAsync(1);
    return calling;
  };
  return { upstream, store, one, other, inTurn };
}

const refusingSets = (refuse) => (name, _, work) => (name === 'set' ? refuse() : work());
const FULL = new Error('OOM');

describe.each([
  ['rejects', () => refusingSets(() => Promise.reject(FULL))],
  ['gives false, as Keyv 6 does', () => refusingSets(() => false)],
  ['emits an error and gives true, as Keyv 5 does', (store) => refusingSets(() => store.emit('error', FULL))],
  ['says nothing', () => refusingSets(() => true)],
])('a full store whose set() %s', (_, troubleOf) => {
  test('still drops what a write has changed, for every replica, and is reported', async () => {
    const { store, one, other, inTurn } = setUp();
    const errors = recordChannel('reqwright:cache:store-error');
    await inTurn(one);
    store.trouble = troubleOf(store);
    expect(await inTurn(one.method('PUT'), one, other)).toEqual(['undefined 1', 'miss 2', 'miss 3']);
    expect([errors[0].request.method, errors[0].error]).toEqual(['PUT', expect.any(Error)]);
  });

  test('goes on serving the other entries', async () => {
    const { store, one, inTurn } = setUp();
    await inTurn(one);
    store.trouble = troubleOf(store);
    expect(await inTurn(one.url('/b'), one.url('/b').method('PUT'), one)).toContain('hit 0');
  });
});

describe.each([
  ['is down', () => Promise.reject(new Error('down'))],
  ['hangs', () => new Promise(() => {})],
])('a write while the store %s', (_, broken) => {
  test('is read by its own process, and reaches the others once the store is back', async () => {
    const { store, one, other, inTurn } = setUp();
    const { trouble } = store;
    await inTurn(one, one.url('/b'));
    store.trouble = broken;
    await inTurn(one.method('PUT'), one.url('/b').method('PUT'));
    store.trouble = trouble;
    expect(await inTurn(one.url('/b'))).toEqual(['miss 4']);
    await vi.advanceTimersByTimeAsync(4000);
    expect(await inTurn(other, one, other.url('/b'))).toEqual(['miss 5', 'hit 5', 'miss 6']);
  });
});

test('a write that the store missed still reaches the other replicas if the store confirms an earlier write late', async () => {
  const { store, one, other, inTurn } = setUp();
  const { trouble } = store;
  // The store takes the first write at once, but is slow to answer the read that confirms it.
  store.trouble = (name, _key, work) => (name === 'get' ? sleep(100).then(work) : work());
  const earlier = one.method('PUT').send();
  await vi.advanceTimersByTimeAsync(10);
  store.trouble = trouble;
  expect(await inTurn(other, other)).toEqual(['miss 1', 'hit 1']);
  store.trouble = () => Promise.reject(new Error('down'));
  await inTurn(one.method('PUT'));
  store.trouble = trouble;
  await vi.advanceTimersByTimeAsync(4000);
  await earlier;
  expect(await inTurn(other)).toEqual(['miss 3']);
});

test('a process reads its own write even if there were too many to remember', async () => {
  const { store, one, inTurn } = setUp();
  const { trouble } = store;
  await inTurn(one);
  store.trouble = () => Promise.reject(new Error('down'));
  await inTurn(one.method('PUT'));
  for (let index = 0; index < 10_001; index++) await one.post(`/${index}`).send();
  store.trouble = trouble;
  await vi.advanceTimersByTimeAsync(3000);
  expect(await inTurn(one, one)).toEqual(['miss 10003', 'hit 10003']);
});

test('a process reads its own write after the store has gone back to a snapshot', async () => {
  const { store, one, inTurn } = setUp();
  await inTurn(one);
  const snapshot = new Map(store.values);
  await inTurn(one.method('PUT'));
  store.values = snapshot;
  expect(await inTurn(one, one)).toEqual(['miss 2', 'hit 2']);
});

test('commands do not pile up at a store that hangs', async () => {
  const { store, one } = setUp();
  store.trouble = () => new Promise(() => {});
  let before;
  for (let index = 0; index < 3000; index++) {
    if (index === 50) before = store.commands.length;
    one
      .url(`/${index}`)
      .method(index % 2 ? 'GET' : 'POST')
      .send();
    await vi.advanceTimersByTimeAsync(20);
  }
  expect(store.commands.length - before).toBeLessThan(50);
});

test('a store that has been disconnected is not woken up again', async () => {
  const { store, one, inTurn } = setUp();
  store.trouble = () => Promise.reject(new Error('down'));
  await inTurn(one.method('PUT'));
  store.emit('disconnect');
  store.commands = [];
  await vi.advanceTimersByTimeAsync(60_000);
  expect(store.commands).toEqual([]);
});

test.each([
  ['attempt', { attempt: 200 }],
  ['total', { total: 200 }],
])('a store that hangs does not use up the %s timeout', async (_, timeouts) => {
  const { store, one, inTurn } = setUp(() => ({ headers: FRESH, delay: 100 }));
  store.trouble = () => new Promise(() => {});
  expect(await inTurn(one.timeout(timeouts))).toEqual(['miss 0']);
});

test('a write just after a slow read reaches the other replicas at once', async () => {
  const { store, one, other, inTurn } = setUp();
  const { trouble } = store;
  await inTurn(one);
  store.trouble = (_name, _key, work) => sleep(350).then(work);
  await inTurn(one.url('/b'));
  store.trouble = trouble;
  await vi.advanceTimersByTimeAsync(300);
  expect(await inTurn(one.method('PUT'), other)).toEqual(['undefined 2', 'miss 3']);
});

test('an answer that is being stored sends no command after a disconnect', async () => {
  const store = new TestStore();
  store.trouble = (_name, _key, work) => sleep(50).then(work);
  const response = await http
    .cache(new HttpCache({ store }))
    .get((await serveCounting()).url)
    .stream();
  await response.text();
  store.emit('disconnect');
  store.commands = [];
  await sleep(200);
  expect(store.commands).toEqual([]);
});

test('a signal that aborts while the store hangs does not undo a write that has succeeded', async () => {
  const { store, one, inTurn } = setUp();
  const controller = new AbortController();
  store.trouble = () => new Promise(() => {});
  setTimeout(() => controller.abort(), 100);
  expect(await inTurn(one.method('PUT').signal(controller.signal))).toEqual(['undefined 0']);
});

test('an error event ends no process, and fails a clear()', async () => {
  const store = new TestStore();
  const [cache] = times(20, () => new HttpCache({ store }));
  store.trouble = () => void store.emit('error', FULL);
  await expect(cache.clear()).rejects.toBe(FULL);
  expect(store.listenerCount('error')).toBe(1);
});

test('a blocked event loop is no failure of the store', async () => {
  const [store, errors] = [new TestStore(), recordChannel('reqwright:cache:store-error')];
  const builder = http.cache(new HttpCache({ store })).get((await serveCounting()).url);
  await builder.send();
  store.trouble = (_name, _key, work) => sleep(5).then(() => sleep(5).then(work));
  setTimeout(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400), 2);
  expect([await results(builder), errors]).toEqual([['hit 1'], []]);
});

describe('between replicas', () => {
  test.each(times(8, (index) => index))(
    "a write that ends during command %i of another's GET is read afterwards",
    async (slowCommand) => {
      const { store, one, other, inTurn, upstream } = setUp();
      let count = 0;
      store.trouble = (_name, _key, work) => (count++ === slowCommand ? sleep(100).then(work) : work());
      const overtaken = one.send();
      await vi.advanceTimersByTimeAsync(10);
      count = Infinity;
      await inTurn(other.method('PUT'));
      const written = upstream.requests.length - 1;
      await upstream.finish([overtaken]);
      const bodies = (await inTurn(one, other)).map((result) => Number(result.split(' ')[1]));
      expect(Math.min(...bodies)).toBeGreaterThan(written);
    },
  );

  test("a call does not share a request that another's write has overtaken", async () => {
    const { one, other, inTurn } = setUp((index) => ({ headers: FRESH, delay: index === 0 ? 500 : 0 }));
    one.send();
    await vi.advanceTimersByTimeAsync(10);
    expect(await inTurn(other.method('PUT'), one)).toEqual(['undefined 1', 'miss 2']);
  });

  test("a slow answer does not replace another's newer one", async () => {
    const { one, other, inTurn, upstream } = setUp((index) => ({
      headers: FRESH,
      delay: index === 0 ? 500 : 0,
    }));
    const slow = one.send();
    await vi.advanceTimersByTimeAsync(10);
    await inTurn(other);
    await upstream.finish([slow]);
    expect(await inTurn(one, other)).toEqual(['hit 1', 'hit 1']);
  });

  test('an answer that took over a minute is stored the next time', async () => {
    const { one, upstream } = setUp(() => ({ headers: { 'cache-control': 'max-age=600' }, delay: 61_000 }));
    const slow = one.timeout(Infinity);
    expect((await upstream.finish([results(slow, slow, slow)]))[0]).toEqual(['miss 0', 'miss 1', 'hit 1']);
  });
});

describe('the load on a store', () => {
  test('concurrent calls share their reads', async () => {
    const { store, one, inTurn, upstream } = setUp();
    await inTurn(one);
    store.commands = [];
    store.trouble = (_name, _key, work) => sleep(20).then(work);
    const atOnce = await upstream.finish(times(200, () => one.send().text()));
    expect([new Set(atOnce), store.commands.length]).toEqual([new Set(['0']), 2]);
    await upstream.finish(times(20, (index) => sleep(index).then(() => one.send())));
    expect(store.commands.length).toBe(6);
  });

  test('a call that comes while an answer is being stored shares it', async () => {
    const { store, one, upstream } = setUp(() => ({ headers: FRESH, delay: 30 }));
    store.trouble = (_name, _key, work) => sleep(10).then(work);
    await upstream.finish(times(150, (index) => sleep(index).then(() => one.send())));
    expect(upstream.requests.length).toBe(1);
  });

  test('a URL that has never been storable is not looked up', async () => {
    const { store, one, inTurn } = setUp((index) => ({ headers: index < 3 ? {} : FRESH }));
    await inTurn(one, one, one);
    expect(store.commands).toEqual(['get', 'get']);
    expect(await inTurn(one, one)).toEqual(['miss 3', 'hit 3']);
  });

  test("but only for a second, so that another replica's entry is found", async () => {
    const { one, other, inTurn } = setUp((index) => ({ headers: index < 1 ? {} : FRESH }));
    await inTurn(one, other);
    await vi.advanceTimersByTimeAsync(1000);
    expect(await inTurn(one)).toEqual(['hit 1']);
  });

  test("one user's entry does not drop another's", async () => {
    const { one, inTurn } = setUp(() => ({ headers: { 'cache-control': 'max-age=604800' } }));
    await inTurn(one.bearerAuth('ann'));
    await vi.advanceTimersByTimeAsync(86_400_000);
    expect(await inTurn(one.bearerAuth('bob'), one.bearerAuth('ann'))).toEqual(['miss 1', 'hit 0']);
  });

  test('no key outlives what it guards by long', async () => {
    const { store, one, inTurn } = setUp();
    await inTurn(one, one.post('/b'));
    expect(Math.max(...[...store.values.values()].map(({ ttl }) => ttl))).toBeLessThanOrEqual(360_000);
  });

  test('but an entry is not cut short by the key that an earlier one left', async () => {
    const { one, inTurn } = setUp((index) => ({
      headers: { 'cache-control': `max-age=${index ? 86_400 : 1}` },
    }));
    await inTurn(one);
    await vi.advanceTimersByTimeAsync(2000);
    await inTurn(one);
    await vi.advanceTimersByTimeAsync(86_000_000);
    expect(await inTurn(one)).toEqual(['hit 1']);
  });
});

test('Keyv 5 hides no failure of its adapter', async () => {
  const [adapter, errors] = [new TestStore(), recordChannel('reqwright:cache:store-error')];
  const builder = http.cache(new HttpCache({ store: new Keyv(adapter) })).get((await serveCounting()).url);
  await builder.send();
  adapter.trouble = (name, _, work) => (name === 'get' ? work() : Promise.reject(FULL));
  expect([await results(builder.method('PUT'), builder), errors[0].error]).toEqual([
    ['undefined 2', 'miss 3'],
    FULL,
  ]);
});
