// Runs under Jest. The real server would echo the body.
const { HttpResponse, http } = require('msw');
const { setupServer } = require('msw/node');
const { ConnectionPool, RequestBuilder } = require('reqwright');

const url = `${process.env.PLAIN_URL}/echo`;
const request = new RequestBuilder().post(url).text('real').pool(new ConnectionPool());

test('msw answers while it listens, and the server afterwards', async () => {
  const server = setupServer(http.post(url, () => HttpResponse.text('mocked')));
  server.listen();
  expect(await request.send().text()).toBe('mocked');
  server.close();
  expect(await request.send().text()).toBe('real');
});

test('fake timers drive a timeout on a pool', async () => {
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'clearImmediate', 'nextTick', 'queueMicrotask'] });
  expect([await request.send().text(), await request.send().text()]).toEqual(['real', 'real']);
  const stalled = request.url(`${process.env.PLAIN_URL}/stall`).trySend();
  await jest.advanceTimersByTimeAsync(30_000);
  expect((await stalled).error.phase).toBe('total');
  jest.useRealTimers();
});
