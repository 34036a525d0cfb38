import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const page = readFileSync('docs/architecture.md', 'utf8');
const layers = [...page.matchAll(/^\| `([\w-]+)\/` \|/gm)].map(([, folder]) => folder);
const files = readdirSync('src', { recursive: true }).filter((path) => path.endsWith('.ts'));

test('the layout lists every folder', () => {
  expect(layers.toSorted()).toEqual(readdirSync('src').filter((name) => !name.includes('.')));
});

test('imports point down the layout', () => {
  const depthOf = (path) =>
    path.includes('/') ? layers.findIndex((name) => path.startsWith(`${name}/`)) : layers.length;
  const imports = files
    .filter((file) => !['index.ts', 'msw.ts', 'otel.ts', 'stubs.ts', 'recording.ts'].includes(file))
    .flatMap((file) =>
      [...readFileSync(`src/${file}`, 'utf8').matchAll(/from '(\..*\.js)'/g)].map(([, path]) => [
        file,
        join(dirname(file), path),
      ]),
    );
  expect(imports.length).toBeGreaterThan(300);
  expect(imports.filter(([from, to]) => depthOf(to) < depthOf(from))).toEqual([]);
});

test('the files that the page names exist', () => {
  const named = [...page.matchAll(/`([\w/.-]+\.(?:ts|cjs))`/g)].map(([, path]) => path);
  expect(named.length).toBeGreaterThan(30);
  expect(
    named.filter(
      (path) =>
        !existsSync(
          path.startsWith('test/') ? path : `${path.endsWith('.test.ts') ? 'test' : 'src'}/${path}`,
        ),
    ),
  ).toEqual([]);
});
