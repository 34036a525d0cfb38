import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { ca, loopback } from '../../support/certificates.js';
import { http, newPool } from '../../support/helpers.js';
import { freePort, nginxTemporaryPaths, serverFolder, start } from './programs.js';

const FILE = randomBytes(300_000);
const IDLE_TIMEOUT = 300;

/** Each starts a front end that speaks HTTP/2 to us and HTTP/1.1 to the back end, and gives a way to reload it. */
const FRONT_ENDS = {
  async nginx(folder, port, backEnd) {
    const configuration = `
      daemon off; pid ${folder}/pid; error_log stderr;
      events {}
      http {
        ${nginxTemporaryPaths(folder)}
        access_log off;
        ssl_certificate ${folder}/both.pem; ssl_certificate_key ${folder}/both.pem;
        server {
          listen 127.0.0.1:${port} ssl http2;
          keepalive_requests 40; keepalive_timeout ${IDLE_TIMEOUT}ms; http2_max_concurrent_streams 8;
          location / { proxy_pass http://${backEnd}; proxy_set_header x-protocol $server_protocol; }
        }
      }`;
    writeFileSync(`${folder}/nginx.conf`, configuration);
    const child = await start('nginx', 'nginx-light', ['-c', `${folder}/nginx.conf`], port);
    return () => child.kill('SIGHUP');
  },

  async haproxy(folder, port, backEnd) {
    const configuration = `
      global
        maxconn 200
        tune.h2.max-concurrent-streams 8
      listen front
        mode http
        bind 127.0.0.1:${port} ssl crt ${folder}/both.pem alpn h2,http/1.1
        timeout connect 5s
        timeout server 5s
        timeout client ${IDLE_TIMEOUT}ms
        http-request set-header x-protocol HTTP/%[req.ver]
        server back ${backEnd}\n`;
    writeFileSync(`${folder}/haproxy.cfg`, configuration);
    const child = await start('haproxy', 'haproxy', ['-W', '-db', '-f', `${folder}/haproxy.cfg`], port);
    return () => child.kill('SIGUSR2');
  },
};

describe.each(Object.keys(FRONT_ENDS))('HTTP/2 through %s', (name) => {
  const orders = [];
  let origin;
  let reload;

  beforeAll(async () => {
    const backEnd = createServer(async (request, response) => {
      if (request.url === '/file') return response.end(FILE);
      if (request.method === 'GET') return response.end(request.headers['x-protocol']);
      const order = (await request.toArray().catch(() => [])).join('');
      orders.push(order);
      response.end(order);
    }).listen(0, '127.0.0.1');
    await once(backEnd, 'listening');

    const [folder, port] = [serverFolder(), await freePort()];
    writeFileSync(`${folder}/both.pem`, `${loopback.cert}\n${loopback.key}`, { mode: 0o644 });
    reload = await FRONT_ENDS[name](folder, port, `127.0.0.1:${backEnd.address().port}`);
    origin = `https://127.0.0.1:${port}`;
    return () => backEnd.close().closeAllConnections();
  });

  const pooled = (pool = newPool({ http2: true, tls: { ca } })) => http.pool(pool).baseUrl(origin);

  test('serves more calls at once than its limit of streams', async () => {
    const builder = pooled().get('/');
    const protocols = await Promise.all(Array.from({ length: 100 }, () => builder.send().text()));
    expect([...new Set(protocols)]).toEqual(['HTTP/2.0']);
  });

  test('a slow reader gets the whole body, though the connection is closed as idle meanwhile', async () => {
    const pool = newPool({ http2: true, tls: { ca } });
    const { body } = await pooled(pool).get('/file').stream();
    await sleep(3 * IDLE_TIMEOUT);
    expect(Buffer.concat(await body.toArray()).equals(FILE)).toBe(true);
    expect(await pooled(pool).post('/').text('after').send().text()).toBe('after');
  });

  test('under reloads every call settles, and no POST arrives twice', async () => {
    const pool = newPool({ http2: true, tls: { ca } });
    const builder = pooled(pool).post('/').timeout(10_000);
    const [answered, failures] = [[], []];
    let [sent, isOver] = [0, false];
    orders.length = 0;
    const work = async () => {
      while (!isOver && sent < 10_000) {
        const order = `order ${sent++}`;
        const { response, error } = await builder.text(order).trySend();
        if (error) failures.push(error.code);
        else answered.push([order, await response.text()]);
      }
    };
    const workers = Array.from({ length: 20 }, work);
    for (let count = 0; count < 4; count++) await sleep(400).then(reload);
    await sleep(400);
    isOver = true;
    await Promise.all(workers);

    expect(answered.filter(([order, answer]) => order !== answer)).toEqual([]);
    expect(new Set(orders).size).toBe(orders.length);
    // A front end that stops may cut a connection that it has only just accepted.
    expect(failures.filter((code) => code !== 'NETWORK')).toEqual([]);
    expect(failures.length).toBeLessThan(sent / 20);
    await vi.waitFor(() => expect(pool.stats().connections).toBe(0), 6000);
  });
});
