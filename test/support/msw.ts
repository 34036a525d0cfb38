import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setupServer } from 'msw/node';
import { onTestFinished, vi } from 'vitest';
import { handlers } from '../../mocks/handlers.js';

/** Where the msw under test is installed. */
export const MSW_FOLDER = process.env.MSW_FOLDER ?? resolve('.');

const { version } = JSON.parse(readFileSync(`${MSW_FOLDER}/node_modules/msw/package.json`, 'utf8'));
export const isMswBefore = (other) => version.localeCompare(other, 'en', { numeric: true }) < 0;

/** Listens for the current test. Each gets a new server, as those of early msw 2 cannot listen twice. */
export function listenWithMsw(...overrides) {
  const server = setupServer(...overrides, ...handlers);
  // The option has one name in msw 2, and another in msw 3.
  server.listen({ onUnhandledRequest: 'error', onUnhandledFrame: 'error' });
  // msw 3 refuses to close twice.
  const close = vi.spyOn(server, 'close');
  onTestFinished(() => close.mock.calls.length > 0 || server.close());
  return server;
}
