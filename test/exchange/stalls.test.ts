// What a blocked event loop or a frozen process must not blame on the server, which has a process of its own here.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { failure, http, MODES, newPool } from '../support/helpers.js';
import { protocol } from '../support/protocols.js';
import { startPromptServer } from '../support/start-prompt-server.js';

const url = (await startPromptServer())[protocol.name];
const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

describe.each(MODES)('%s', (_, client) => {
  test.each([0, 3, 40])(
    'a block of the loop after %i ms is no connect, headers or idle timeout',
    async (delay) => {
      const sending = client()
        .get(`${url}/trickle`)
        .timeout({ connect: 200, headers: 200, idle: 200 })
        .send()
        .text();
      await sleep(delay);
      block(450);
      expect(await sending).toBe('ab');
    },
  );

  test('but it counts against the total', async () => {
    const sending = failure(client().get(`${url}/trickle`).timeout(100).send());
    block(150);
    expect((await sending).phase).toBe('total');
  });
});

test.each([
  ['its own idle limit', { keepAliveTimeout: 100 }],
  ['a limit that the server keeps to itself', {}],
])('a POST gets a new connection after a block past %s', async (_, options) => {
  const post = http.pool(newPool(options)).post(`${url}/close-soon`).text('a');
  await post.send();
  block(400);
  expect(await post.send().json()).toBe(1);
});
