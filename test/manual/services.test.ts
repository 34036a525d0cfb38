// Runs the files of docs/services.md, each framework in a process of its own and against the built package.
import { spawn } from 'node:child_process';
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, onTestFinished, test, vi } from 'vitest';
import { compile } from '../support/compiler.js';
import { failure, http } from '../support/helpers.js';
import { answer, closedPort, hang, inTurn, serve } from '../support/servers.js';

const FOLDER = resolve('.cache/services');
const DECORATORS = { experimentalDecorators: true, emitDecoratorMetadata: true };
const files = [...readFileSync('docs/services.md', 'utf8').matchAll(/^```ts (\w+)\.ts\n(.*?)^```$/gms)];

mkdirSync(FOLDER, { recursive: true });
for (const [, name, code] of files) {
  const compilerOptions = { ...DECORATORS, target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.ES2022 };
  writeFileSync(`${FOLDER}/${name}.js`, ts.transpileModule(code, { compilerOptions }).outputText);
}

test('the files compile', () => {
  const sources = Object.fromEntries(files.map(([, name, code]) => [`${FOLDER}/${name}.ts`, code]));
  const faults = ts.getPreEmitDiagnostics(compile(sources, DECORATORS));
  expect(faults.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([]);
  expect(files).toHaveLength(5);
});

test.each(['fastify', 'express', 'nest'])('the service in %s', async (name) => {
  const routes = {
    '/users/1': answer(200, {}, '{"id":1}'),
    '/users/refused': answer(401, {}, '{"message":"The key hunter2hunter2 has expired"}'),
    '/users/hung': hang,
    '/users/slow': (_request, response) => setTimeout(() => response.end('{"id":2}'), 200),
  };
  const upstream = await serve((request, response) => routes[request.url](request, response));
  const url = await closedPort();
  const env = {
    PORT: new URL(url).port,
    USERS_URL: upstream.url,
    USERS_TOKEN: 'hunter2hunter2',
    LOG_LEVEL: 'debug',
  };
  const service = spawn(process.execPath, [`${FOLDER}/${name}.js`], { env: { ...process.env, ...env } });
  onTestFinished(() => service.kill('SIGKILL'));
  let log = '';
  for (const output of [service.stdout, service.stderr]) output.on('data', (chunk) => (log += chunk));
  const profile = (id) => http.get(`${url}/profiles/${id}`).acceptStatus('any');

  expect(await vi.waitFor(() => profile(1).send().json(), { timeout: 20_000 })).toEqual({ id: 1 });
  const refused = await profile('refused').send();
  expect([refused.status, upstream.connections]).toEqual([502, 1]);
  expect(await refused.text()).not.toContain('expired');
  expect((await profile('hung').header('x-timeout-ms', 300).timeout(4000).send()).status).toBe(504);

  const caller = new AbortController();
  const leaving = failure(profile('hung').signal(caller.signal).send());
  await upstream.received(4);
  caller.abort();
  await Promise.all([leaving, upstream.allClosed()]);

  const [last, closed] = [profile('slow').send().json(), once(service, 'close')];
  await upstream.received(5);
  service.kill('SIGTERM');
  expect(await last).toEqual({ id: 2 });
  await closed;
  const lines = log.match(/^\{.*/gm).map((line) => JSON.parse(line));
  expect(lines.filter(({ msg }) => msg === 'upstream call failed')).toMatchObject([
    { err: { status: 401, reason: 'The key *** has expired' } },
    { err: { code: 'TIMEOUT' } },
  ]);
  expect(lines.find(({ msg }) => msg === 'upstream exchange')).toMatchObject({
    request: { headers: { authorization: '***' } },
    response: { status: 200 },
  });
  expect(log).not.toContain('hunter2');
});

/** The signature that AWS would expect of a request, worked out from what arrived. */
function expectedSignature({ method, url, headers, body }, secret) {
  const [, scope, names] = /Credential=\w+\/(\S+), SignedHeaders=(\S+),/.exec(headers.authorization);
  const hash = (data) => createHash('sha256').update(data).digest('hex');
  const [path, query = ''] = url.split('?');
  const lines = names.split(';').map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, path, query.split('&').sort().join('&'), lines.join(''), names, hash(body)];
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, hash(canonical.join('\n'))].join('\n');
  const sign = (key, data) => createHmac('sha256', key).update(data).digest();
  return [...scope.split('/'), text].reduce(sign, `AWS4${secret}`).toString('hex');
}

test('SigV4 signs each request as it arrives', async () => {
  vi.stubEnv('AWS_ACCESS_KEY_ID', 'AKID');
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'secret');
  const { sigv4 } = await import(`${FOLDER}/sigv4.js`);
  const server = await serve(inTurn(answer(503), answer(200)));
  const api = http.baseUrl(server.url).auth(sigv4('execute-api', 'eu-west-1')).retry({ delay: 1 });
  await api.put('/items').query({ b: 'é f', a: 1 }).json({ name: 'é' }).compress('gzip').send();
  await api.get('/items').send();
  expect(server.requests).toHaveLength(3);
  for (const request of server.requests)
    expect(request.headers.authorization).toMatch(
      new RegExp(`Signature=${expectedSignature(request, 'secret')}$`),
    );
});

test('SigV4 does not label an upload of bytes as a form', async () => {
  vi.stubEnv('AWS_ACCESS_KEY_ID', 'AKID');
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'secret');
  const { sigv4 } = await import(`${FOLDER}/sigv4.js`);
  const server = await serve();
  await http.auth(sigv4('s3', 'eu-west-1')).put(server.url).body(Buffer.from('abc')).send();
  expect(server.requests[0].headers['content-type']).toBe('application/octet-stream');
});
