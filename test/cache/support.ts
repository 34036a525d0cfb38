import { Keyv } from 'keyv';
import { HttpCache } from 'reqwright';
import { onTestFinished, vi } from 'vitest';
import { serve } from '../support/servers.js';

export const FRESH = { 'cache-control': 'private, max-age=60' };

/** A server whose body is the number of the request. `headers` may be a function of the request. */
export async function serveCounting(headers = FRESH, options = undefined) {
  const server = await serve((request, response) => {
    const { status = 200, ...given } = typeof headers === 'function' ? headers(request) : headers;
    response.writeHead(status, given).end(status === 304 ? undefined : String(server.requests.length));
  }, options);
  return server;
}

/** The cache status and the body of each call in turn. */
export async function results(...builders) {
  const all = [];
  for (const builder of builders) {
    const response = await builder.send();
    all.push(`${response.cacheStatus} ${await response.text()}`);
  }
  return all;
}

/** Gives a function that moves the wall clock on by some seconds. */
export function wallClock() {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  return (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
}

/** For `describe.each`: a name, and a function that makes a cache. */
export const STORAGES = [
  ['in memory', (options = {}) => new HttpCache(options)],
  ['in Keyv', (options = {}) => new HttpCache({ ...options, store: new Keyv() })],
];
