import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { transformSync } from 'esbuild';

// Inside the project, where `reqwright` can be imported by its name.
const FOLDER = resolve('.cache/recipes');
const blocks = readFileSync('docs/recipes.md', 'utf8').matchAll(/^```ts (\w+\.ts)\n(.*?)^```$/gms);

/** The source of each file in docs/recipes.md, by absolute path. */
export const RECIPES = Object.fromEntries([...blocks].map(([, name, code]) => [`${FOLDER}/${name}`, code]));

/** Writes one of those files as JavaScript, and gives its path. */
export function writeRecipe(name) {
  const path = `${FOLDER}/${name}.js`;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(path, transformSync(RECIPES[`${FOLDER}/${name}.ts`], { loader: 'ts' }).code);
  return path;
}
