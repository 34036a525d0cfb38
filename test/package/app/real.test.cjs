// Runs under Jest, in each of its environments, against the servers whose URLs are in the environment.
const { mkdtempSync, readFileSync } = require('node:fs');
const { ConnectionPool, RequestBuilder } = require('reqwright');

const { PLAIN_URL, SECURE_URL, CA } = process.env;
const pools = [];
const pooled = (options) => new RequestBuilder().pool(pools[pools.push(new ConnectionPool(options)) - 1]);
afterAll(() => Promise.all(pools.map((pool) => pool.close())));

describe.each([
  ['single-use', new RequestBuilder().baseUrl(PLAIN_URL)],
  ['pooled', pooled({ connections: 2 }).baseUrl(PLAIN_URL)],
  ['pooled, TLS', pooled({ tls: { ca: CA } }).baseUrl(SECURE_URL)],
  ['pooled, HTTP/2', pooled({ tls: { ca: CA }, http2: true }).baseUrl(SECURE_URL)],
])('%s', (_, api) => {
  test('requests, at once and in turn', async () => {
    for (const round of [1, 2]) {
      const echoes = [1, 2, 3].map((id) => api.post('/echo').json({ round, id }).send().json());
      expect(await Promise.all(echoes)).toEqual([1, 2, 3].map((id) => ({ round, id })));
    }
  });

  test('headers, codings and charsets', async () => {
    const response = await api.get('/latin').send();
    expect([response.headers.get('content-encoding'), await response.text()]).toEqual(['gzip', 'café']);
  });

  test('streaming terminals, under an idle limit that is shorter than the stream', async () => {
    const slow = api.get('/events').timeout({ idle: 400 });
    const data = [];
    for await (const event of slow.events()) data.push(event.data);
    expect(data).toEqual(['1', '2', '3', '4', '5', '6']);
    const { path } = await api
      .post('/echo')
      .text('saved')
      .download(`${mkdtempSync('download-')}/file`);
    expect(readFileSync(path, 'utf8')).toBe('saved');
  });

  test('timeouts, retries and signals', async () => {
    const stalled = api.get('/stall');
    const { error } = await stalled.timeout({ idle: 20 }).retry({ limit: 1, delay: 1 }).trySend();
    expect([error.phase, error.attempts]).toEqual(['idle', 2]);
    expect((await stalled.timeout(20).trySend()).error.phase).toBe('total');
    const controller = new AbortController();
    const aborted = stalled.signal(controller.signal).trySend();
    controller.abort();
    expect((await aborted).error.code).toBe('ABORTED');
  });

  test('each set-cookie line stays apart', async () => {
    for (const { headers } of [await api.get('/latin').send(), await api.toFetch()('/latin')])
      expect(headers.getSetCookie()).toEqual(['a=1', 'b=2']);
  });

  test('the fetch bridge', async () => {
    const response = await api.toFetch()('/echo', { method: 'POST', body: new Blob(['bridged']) });
    expect(await response.clone().text()).toBe('bridged');
  });

  test.each([
    ["the environment's", globalThis],
    ...(globalThis.window ? [] : [["happy-dom's", require('./happy-dom.cjs')]]),
  ])('%s Blob and FormData', async (_, { Blob, File, FormData }) => {
    const echo = api.post('/echo');
    expect(
      await echo
        .body(new Blob(['alone']))
        .send()
        .text(),
    ).toBe('alone');
    const form = new FormData();
    form.append('field', 'text');
    // happy-dom keeps a name only for a File, and under jest-fixed-jsdom a File is no Blob.
    const options = { type: 'text/csv' };
    const file =
      File.prototype instanceof Blob ? new File(['inside'], 'a.csv', options) : new Blob(['inside'], options);
    form.append('file', file, 'a.csv');
    const sendings = [echo.body(form).send(), echo.multipart(form).send()];
    for (const sending of [...sendings, api.toFetch()('/echo', { method: 'POST', body: form })]) {
      expect(await (await sending).text()).toMatch(
        /name="field"\r\n\r\ntext\r\n.*filename="a.csv"\r\nContent-Type: text\/csv\r\n\r\ninside\r\n/s,
      );
    }
  });
});
