import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { defineConfig, type Options } from 'tsup';

const LOADERS = [
  'src/runtime/builtins.cjs',
  'src/runtime/packages.cjs',
  'src/cache/entries/cache-policy.cjs',
];

/** What a bundle can do without, or can have alone. esbuild splits the code along these. */
const PARTS = [
  'results/errors',
  'request/segments',
  'transport/dial/public-address',
  'builder/request-builder',
  'transport/pool/connection-pool',
  'resilience/limiter/limiter',
  'resilience/breaker/circuit-breaker',
  'cache/http-cache',
  'oauth2/client-credentials',
  'oauth2/refresh-token',
];

/** Keeps the loaders in CommonJS files of their own, because inlined into ESM they would lose their `require`. */
function withLoaders(outDir: string, fileOf: (loader: string) => string): Options {
  return {
    outDir,
    target: 'node20',
    removeNodeProtocol: false,
    esbuildPlugins: [
      {
        name: 'external-loaders',
        setup(build) {
          build.onResolve({ filter: /\.cjs$/ }, ({ path }) => ({
            path: `./${fileOf(path)}`,
            external: true,
          }));
        },
      },
    ],
    async onSuccess() {
      for (const loader of LOADERS)
        writeFileSync(`${outDir}/${fileOf(loader)}`, readFileSync(loader), { flag: 'a' });
    },
  };
}

rmSync('dist', { recursive: true, force: true });

export default defineConfig([
  // Node gets one file for each entry, as it pays for each file at import.
  {
    ...withLoaders('dist', () => 'modules.cjs'),
    entry: ['src/index.ts', 'src/msw.ts', 'src/otel.ts', 'src/stubs.ts', 'src/recording.ts'],
    format: ['esm', 'cjs'],
    splitting: false,
    // From TypeScript 6 on, @types/node is loaded only where it is asked for.
    dts: { banner: '/// <reference types="node" />' },
  },
  // Bundlers get many files, as they leave out an unused file but not an unused class with computed keys.
  {
    ...withLoaders('dist/parts', (loader) => basename(loader)),
    entry: Object.fromEntries(['index', ...PARTS].map((part) => [basename(part), `src/${part}.ts`])),
    format: 'esm',
    splitting: true,
  },
]);
