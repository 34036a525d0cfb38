// What the compiler spends on 50 calls of GitHub's API, as its count of instantiations.
import { fileURLToPath } from 'node:url';
import { compile } from '../../test/support/compiler.ts';
import { check } from '../measure.js';
import { atMost, table } from '../report.js';

const REPO = '/repos/{owner}/{repo}';
const PAGE = { query: { per_page: 50, page: 2 } };
const listed = (method, paths, extra) => paths.map((path) => ({ method, path, ...extra }));
const inRepo = (names) => names.split(' ').map((name) => `${REPO}/${name}`);

const CALLS = [
  ...listed('get', [
    '/user',
    '/meta',
    '/rate_limit',
    '/users/{username}',
    '/orgs/{org}',
    '/gists/{gist_id}',
    REPO,
  ]),
  ...listed(
    'get',
    inRepo(
      'languages readme releases/latest branches/{branch} labels/{name} issues/{issue_number} pulls/{pull_number}',
    ),
  ),
  ...listed(
    'get',
    inRepo(
      'issues pulls commits branches tags releases labels milestones forks hooks keys events teams actions/runs',
    ),
    PAGE,
  ),
  ...listed('get', ['/search/issues', '/search/code', '/search/users'], { query: { q: 'a' } }),
  ...listed('post', inRepo('issues milestones'), { body: { title: 'a' } }),
  ...listed('post', inRepo('issues/{issue_number}/comments commits/{commit_sha}/comments'), {
    body: { body: 'a' },
  }),
  ...listed('post', [`${REPO}/labels`, '/user/repos', '/orgs/{org}/teams'], { body: { name: 'a' } }),
  ...listed('post', inRepo('pulls'), { body: { head: 'a', base: 'b' } }),
  ...listed('patch', inRepo('issues/{issue_number} pulls/{pull_number}'), { body: { state: 'closed' } }),
  ...listed('patch', [REPO, '/orgs/{org}'], { body: { description: 'a' } }),
  ...listed('put', inRepo('topics'), { body: { names: ['a'] } }),
  ...listed('put', ['/user/starred/{owner}/{repo}', '/user/following/{username}']),
  ...listed('delete', [REPO, `${REPO}/labels/{name}`, '/gists/{gist_id}', '/user/following/{username}']),
];

function parametersOf(path) {
  const names = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => [
    name,
    name.endsWith('_number') ? 1 : 'a',
  ]);
  return names.length > 0 ? Object.fromEntries(names) : undefined;
}

const argument = (before, value, after = '') => (value ? `${before}${JSON.stringify(value)}${after}` : '');

const CLIENTS = {
  reqwright: {
    start: `import { RequestBuilder } from 'reqwright'; const api = new RequestBuilder().openapi<paths>();`,
    call: ({ method, path, query, body }) =>
      `await api.${method}('${path}'${argument(', ', parametersOf(path))})${argument('.query(', query, ')')}${argument('.json(', body, ')')}.send().json()`,
  },
  'openapi-fetch': {
    start: `import createClient from 'openapi-fetch'; const api = createClient<paths>();`,
    call: ({ method, path, query, body }) =>
      `(await api.${method.toUpperCase()}('${path}', ${JSON.stringify({ params: { path: parametersOf(path), query }, body })})).data`,
  },
};

function instantiationsOf({ start, call }) {
  const file = fileURLToPath(new URL('../../test/types/calls.ts', import.meta.url));
  const calls = CALLS.map((each, index) => `export const result${index} = ${call(each)};`);
  const program = compile({
    [file]: [`import type { paths } from '@octokit/openapi-types';`, start, ...calls].join('\n'),
  });
  const faults = program.getSemanticDiagnostics(program.getSourceFile(file));
  check(CALLS.length === 50 && faults.length === 0, JSON.stringify(faults[0]?.messageText));
  return program.getInstantiationCount();
}

export function run() {
  const [ours, theirs] = Object.values(CLIENTS).map(instantiationsOf);
  table(["50 calls of GitHub's API", ...Object.keys(CLIENTS)], [['Instantiations', ours, theirs]]);
  return [atMost('Types: instantiations against openapi-fetch', ours / theirs, 0.5)];
}
