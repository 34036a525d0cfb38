import { fork } from 'node:child_process';
import { once } from 'node:events';
import { afterAll } from 'vitest';
import { loopback } from './certificates.js';

/** Starts prompt-server.js for the rest of the file's tests, and gives its URLs. */
export async function startPromptServer() {
  const child = fork('test/support/prompt-server.js', { execArgv: [] });
  afterAll(() => child.kill());
  child.send(loopback);
  return (await once(child, 'message'))[0];
}
