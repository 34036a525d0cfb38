import { execFileSync, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, vi } from 'vitest';

const cleanUps = [];
afterAll(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

function missing(what, debianPackages) {
  return new Error(`${what} is not installed. On Debian or Ubuntu: apt-get install ${debianPackages}`);
}

function find(program, debianPackages) {
  const folders = ['/usr/bin', '/usr/sbin', ...(process.env.PATH ?? '').split(':')];
  const path = folders.map((folder) => join(folder, program)).find(existsSync);
  if (!path) throw missing(program, debianPackages);
  return path;
}

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A folder that a server can read after it has dropped its privileges. */
export function serverFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'reqwright-interop-'));
  chmodSync(folder, 0o755);
  cleanUps.push(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Directives that keep nginx out of the system's folders. */
export function nginxTemporaryPaths(folder) {
  return ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${folder}/${name};`)
    .join(' ');
}

/** Starts a server for the rest of the file's tests, and gives its process once its port answers. */
export async function start(program, debianPackages, options, port) {
  const child = spawn(find(program, debianPackages), options, { stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  cleanUps.push(() => child.kill() && exited);

  const probe = async () => {
    const socket = net.connect(port, '127.0.0.1');
    await once(socket, 'connect').finally(() => socket.destroy());
  };
  await vi
    .waitFor(probe, { timeout: 20_000 })
    .catch(() => Promise.reject(new Error(`${program} did not start:\n${log}`)));
  return child;
}

/** Runs a module of this folder for the rest of the file's tests. The module reports the port that it listens on. */
export async function startModule(name, env = {}) {
  const options = {
    env: { ...process.env, ...env },
    execArgv: [],
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  };
  const child = fork(new URL(name, import.meta.url), options);
  const closed = once(child, 'close');
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  cleanUps.push(() => child.kill() && closed);
  const [port] = await Promise.race([
    once(child, 'message'),
    closed.then(() => Promise.reject(new Error(`${name} did not start:\n${log}`))),
  ]);
  return `http://127.0.0.1:${port}`;
}

export async function startHttpbin() {
  const debianPackages = 'python3-httpbin gunicorn';
  try {
    execFileSync(find('python3', debianPackages), ['-c', 'import httpbin'], { stdio: 'ignore' });
  } catch {
    throw missing('httpbin', debianPackages);
  }
  const port = await freePort();
  await start(
    'gunicorn',
    debianPackages,
    ['--bind', `127.0.0.1:${port}`, '--threads', '4', '--graceful-timeout', '1', 'httpbin:app'],
    port,
  );
  return `http://127.0.0.1:${port}`;
}

/** It saves its data only when told to, and loads what it finds in its folder. */
export async function startRedis(port = undefined, folder = serverFolder()) {
  port ??= await freePort();
  const options = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--dir', folder];
  return { port, folder, child: await start('redis-server', 'redis-server', options, port) };
}
