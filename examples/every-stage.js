// Calls an API over TLS, in another process, with every stage of the pipeline turned on.
import { fork } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import {
  CircuitBreaker,
  ConnectionPool,
  HttpCache,
  Limiter,
  oauth2ClientCredentials,
  RequestBuilder,
} from 'reqwright';
import { CookieJar } from 'tough-cookie';

const server = fork(new URL('tls-server.js', import.meta.url));
const [{ origin, ca }] = await once(server, 'message');

const pool = new ConnectionPool({ connections: 4, tls: { ca } });
const base = new RequestBuilder()
  .baseUrl(origin)
  .pool(pool)
  .limiter(new Limiter({ rate: 50, concurrency: 4 }));

/** Tells the server how much time is left, and has `retry()` repeat a 200 that reports a failure. */
async function eachAttempt(request, next, { deadline }) {
  const response = await next(request.withHeader('x-timeout-ms', deadline - Date.now()));
  const body = await response.json();
  return body.error ? Response.json(body, { status: 503 }) : response;
}

/** Signs the token that the scheme before it has added. */
const signer = {
  authorize(request) {
    const hmac = createHmac('sha256', 'example').update(request.headers.get('authorization'));
    return request.withHeader('x-signature', hmac.digest('hex'));
  },
};

const api = base
  .timeout({ total: 10_000, attempt: 3000 })
  .use((request, next) => next(request.withHeader('x-request-id', crypto.randomUUID())))
  .retry({ limit: 1, delay: 20 })
  .use(eachAttempt, { per: 'attempt' })
  .bearerAuth(
    oauth2ClientCredentials({ tokenUrl: '/token', clientId: 'svc', clientSecret: 'example', builder: base }),
  )
  .bearerAuth('gate-key', { header: 'x-gateway-key', prefix: '', add: true })
  .auth(signer, { add: true })
  .cookies(new CookieJar())
  .cache(new HttpCache())
  .hedge({ delay: 500 })
  .breaker(new CircuitBreaker({ failures: 3 }));

subscribe('reqwright:request:redirect', ({ status }) => console.log(`  follows a ${status}`));
subscribe('reqwright:request:retry', ({ reason, delay }) =>
  console.log(`  retries a ${reason} in ${delay} ms`),
);
subscribe('reqwright:request:hedge', ({ delay }) => console.log(`  hedges after ${delay} ms`));
subscribe('reqwright:limiter:pause', ({ duration }) =>
  console.log(`  pauses the limiter for ${duration} ms`),
);
subscribe('reqwright:breaker:change', ({ to }) => console.log(`  the circuit is now ${to}`));

console.log('\nOver TLS, with every stage on:');
for (const path of [
  '/me',
  '/users/1',
  '/busy',
  '/job',
  '/slow',
  '/down',
  '/down',
  '/down',
  '/down',
  '/users/1',
]) {
  console.log(`GET ${path}`);
  const { response, error } = await api.get(path).trySend();
  if (error) console.log(`  failed: ${error.status ?? error.systemCode}`);
  else console.log(`  ${response.status}, cache ${response.cacheStatus}: ${await response.text()}`);
}

await pool.close();
server.disconnect();
