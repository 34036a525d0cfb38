import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';

/** Each msw with the @mswjs/interceptors of its own day, which is what a lock file from then holds. */
const VERSIONS = [
  { msw: '2.0.0', interceptors: '0.25.7' },
  { msw: '2.3.5', interceptors: '0.29.1' },
  { msw: '2.4.4', interceptors: '0.35.0' },
  { msw: '2.7.3', interceptors: '0.37.6' },
  { msw: '2.12.7', interceptors: '0.40.0' },
  { msw: '2' },
  { msw: '3', node: 22 },
];

export const MSW_VERSIONS = VERSIONS.filter(
  ({ node = 0 }) => Number.parseInt(process.versions.node, 10) >= node,
).map((version) => ({ ...version, folder: resolve(`.cache/msw-${version.msw}`) }));

/** Vitest's global set-up: installs each version in a folder of its own. */
export function setup() {
  for (const { msw, interceptors, folder } of MSW_VERSIONS) {
    mkdirSync(folder, { recursive: true });
    const manifest = { dependencies: { msw }, overrides: { '@mswjs/interceptors': interceptors } };
    writeFileSync(`${folder}/package.json`, JSON.stringify(manifest));
    const flags = ['--ignore-scripts', '--legacy-peer-deps', '--no-audit', '--no-fund', '--no-package-lock'];
    execFileSync('npm', ['install', ...flags], { cwd: folder });
  }
}
