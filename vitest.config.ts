import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// `npm test` runs against the package that it has just built, which loads far faster than its source.
const isBuilt = process.env.npm_lifecycle_event === 'test';
const entryPath = (name: string) =>
  fileURLToPath(new URL(isBuilt ? `dist/${name}.js` : `src/${name}.ts`, import.meta.url));

/** These run over HTTP/1.1 with all the others, and again over the rest of test/support/protocols.ts. */
const FOR_EACH_PROTOCOL = [
  'test/call/{faults,cancellation}.test.ts',
  'test/exchange/*.test.ts',
  'test/streaming/{poll,leaving}.test.ts',
  'test/request/headers.test.ts',
  'test/stages/{redirects,attempt-middleware}.test.ts',
  'test/auth/stacked.test.ts',
  'test/streaming/stream.test.ts',
  'test/transport/pool.test.ts',
];

/** Matrices and long runs, which `npm test` leaves to `npm run test:slow`. */
const SLOW = [
  'test/call/{faults,combinations,memory}.test.ts',
  'test/transport/{connection-reuse,http2-pool}.test.ts',
  'test/stages/retry-storm.test.ts',
  'test/simulation/long.test.ts',
  'test/manual/{services,bulk-job}.test.ts',
];

export const SHARED = {
  resolve: {
    alias: [
      { find: /^reqwright$/, replacement: entryPath('index') },
      ...['msw', 'otel', 'stubs', 'recording'].map((entry) => ({
        find: `reqwright/${entry}`,
        replacement: entryPath(entry),
      })),
    ],
  },
  test: {
    setupFiles: ['test/support/stay-on-loopback.ts'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    server: { deps: { external: [/\/dist\/\w+\.js$/] } },
    restoreMocks: true,
    unstubEnvs: true,
  },
};

export default defineConfig({
  resolve: SHARED.resolve,
  test: {
    ...SHARED.test,
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['test/*/*.test.ts'],
          exclude: ['test/package', ...SLOW],
          typecheck: {
            enabled: true,
            include: ['test/types/*.test-d.ts'],
            tsconfig: 'test/types/tsconfig.json',
          },
        },
      },
      { extends: true, test: { name: 'slow', include: SLOW } },
      { extends: true, test: { name: 'interop', include: ['test/interop/servers/*.test.ts'] } },
      ...['HTTPS', 'HTTP/2'].map((protocol) => ({
        extends: true as const,
        test: { name: `protocol ${protocol}`, include: FOR_EACH_PROTOCOL, provide: { protocol } },
      })),
      {
        extends: true,
        test: {
          name: 'package',
          include: ['test/package/*.test.ts'],
          globalSetup: 'test/package/installed.ts',
          testTimeout: 300_000,
        },
      },
    ],
  },
});
