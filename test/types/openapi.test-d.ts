import type { components, paths as GitHub } from '@octokit/openapi-types';
import {
  type BufferedResponse,
  type OpenApiBuilder,
  RequestBuilder,
  type RequestError,
  type Schema,
  segments,
} from 'reqwright';
import { expectTypeOf, test } from 'vitest';
import type { paths } from '../../mocks/schema.js';

type User = { id: number; name: string };
type Problem = { title: string; status: number };
type Schemas = components['schemas'];

const api = new RequestBuilder().openapi<paths>();
const github = new RequestBuilder().openapi<GitHub>();
const repo = { owner: 'a', repo: 'b' };

test('paths and their parameters', () => {
  api.get('/users/{id}', { id: 1 });
  github.get('/repos/{owner}/{repo}/contents/{path}', { ...repo, path: segments('a/b') });
  // @ts-expect-error no such path
  api.get('/user');
  // @ts-expect-error no such method there
  api.put('/users');
  // @ts-expect-error nor in version 6
  github.put('/zen');
  // @ts-expect-error no parameters
  api.get('/users/{id}');
  // @ts-expect-error of another type
  api.get('/users/{id}', { id: 'a' });
  // @ts-expect-error one too few
  github.get('/repos/{owner}/{repo}', { owner: 'a' });
});

test('query values', () => {
  const issues = github.get('/repos/{owner}/{repo}/issues', repo);
  issues.query({ state: 'open' }).query({ page: 2, labels: undefined }).send();
  // @ts-expect-error not among the values
  issues.query({ state: 'opened' });
  // @ts-expect-error no such name
  issues.query({ state: 'open', stat: 1 });
  // @ts-expect-error it has none
  api.get('/users/{id}', { id: 1 }).query({ a: 1 });

  const search = github.get('/search/issues');
  search.query({ q: 'a' }).retry(1).query({ page: 1 }).send();
  github.query({ q: 'a' }).get('/search/issues').send();
  // @ts-expect-error q is missing
  search.query({ page: 1 }).send();
  // @ts-expect-error q is missing
  search.download('file');
  // @ts-expect-error q cannot be removed
  search.query({ q: undefined });
});

test('a body may be read-only at any depth', () => {
  const labels = ['bug'] as const;
  const create = github.post('/repos/{owner}/{repo}/issues', repo);
  create.json({ title: 'a', labels });
  const output = { title: 'a', summary: 'b', images: [{ alt: 'c', image_url: 'd' }] } as const;
  github.post('/repos/{owner}/{repo}/check-runs', repo).json({ name: 'a', head_sha: 'b', output });
  // @ts-expect-error of another type
  create.json({ title: 'a', assignees: [1] as const });
  // @ts-expect-error no such name
  create.json({ title: 'a', label: labels });

  type Tree = string | Tree[] | { [name: string]: Tree };
  type Body = { tree: Tree; pair: [string, number]; inner?: { note?: string } };
  type Paths = { '/trees': { post: { requestBody: { content: { 'application/json': Body } } } } };
  const plant = new RequestBuilder().openapi<Paths>().post('/trees');
  plant.json({ tree: [{ a: labels }], pair: ['a', 1], inner: { note: undefined } });
  // @ts-expect-error in the wrong order
  plant.json({ tree: 'a', pair: [1, 'a'] });
  // @ts-expect-error it is required
  plant.json({ tree: undefined, pair: ['a', 1] });
});

test('headers', () => {
  const create = api.post('/users');
  create
    .header('x-priority', 'low')
    .headers({ 'X-Priority': 'high', other: 1 })
    .headers(new Headers())
    .retry(1)
    .json({ name: 'a' })
    .send();
  // @ts-expect-error not among the values
  create.header('x-priority', 'urgent');
  // @ts-expect-error not among the values
  create.headers({ 'X-Priority': 'urgent' });
});

test('bodies', () => {
  api.post('/oauth/token').form({ grant_type: 'client_credentials' }).send();
  api
    .post('/reports')
    .multipart({ file: new Blob([]), year: 2026 })
    .send();
  api.post('/reports').file('report.csv').send();
  github
    .delete('/repos/{owner}/{repo}/contents/{path}', { ...repo, path: 'a' })
    .json({ message: 'a', sha: 'b' })
    .send();
  // @ts-expect-error the body is missing
  api.post('/users').send();
  // @ts-expect-error a member is missing
  api.post('/users').json({});
  // @ts-expect-error a second body
  api.post('/users').json({ name: 'a' }).json({ name: 'a' });
  // @ts-expect-error it takes JSON
  api.post('/users').form({ name: 'a' });
  // @ts-expect-error it takes none
  api.get('/users').text('a');
  // @ts-expect-error of another type
  api.post('/reports').multipart({ file: 'a', year: new Blob([]) });
});

test('the bodies of successes', async () => {
  expectTypeOf(await api.get('/users').send().json()).toEqualTypeOf<User[]>();
  expectTypeOf(await (await api.get('/users').stream()).json()).toEqualTypeOf<User[]>();
  expectTypeOf(await github.delete('/repos/{owner}/{repo}', repo).send().json()).toEqualTypeOf<undefined>();
  expectTypeOf(
    await github
      .get('/repos/{owner}/{repo}/tarball/{ref}', { ...repo, ref: 'a' })
      .send()
      .json(),
  ).toEqualTypeOf<unknown>();
  expectTypeOf(
    await api
      .get('/users')
      .send()
      .json({} as Schema<string>),
  ).toEqualTypeOf<string>();

  const response = await github
    .put('/repos/{owner}/{repo}/collaborators/{username}', { ...repo, username: 'a' })
    .send();
  expectTypeOf(response).toExtend<BufferedResponse>();
  expectTypeOf(await response.json()).toEqualTypeOf<Schemas['repository-invitation'] | undefined>();
  expectTypeOf(await response.json({} as Schema<string>)).toEqualTypeOf<string>();
  if (response.status === 201)
    expectTypeOf(await response.json()).toEqualTypeOf<Schemas['repository-invitation']>();
});

test('the bodies of errors', async () => {
  const { error } = await api.get('/users/{id}', { id: 1 }).trySend();
  expectTypeOf(error).toExtend<RequestError | undefined>();
  if (error?.code === 'HTTP_STATUS') {
    if (error.status === 404) expectTypeOf(await error.response.json()).toEqualTypeOf<Problem>();
    if (error.status === 418) expectTypeOf(await error.response.json()).toEqualTypeOf<unknown>();
  }
  const created = await api.post('/users').json({ name: 'a' }).trySend();
  if (!created.ok && created.error.code === 'HTTP_STATUS') {
    if (created.error.status === 422)
      expectTypeOf(await created.error.response.json()).toEqualTypeOf<Problem>();
    if (created.error.status === 500)
      expectTypeOf(await created.error.response.json()).toEqualTypeOf<unknown>();
  }
  const orders = await api.get('/orders').trySend();
  if (orders.error?.code === 'HTTP_STATUS')
    expectTypeOf(await orders.error.response.json()).toEqualTypeOf<Problem>();
});

test('acceptStatus() adds an answer, before or after the verb', async () => {
  const response = await api.acceptStatus(404).get('/users/{id}', { id: 1 }).acceptStatus(410).send();
  expectTypeOf(response.status).toEqualTypeOf<200 | 404 | 410>();
  if (response.status === 404) expectTypeOf(await response.json()).toEqualTypeOf<Problem>();
  expectTypeOf(await api.get('/orders').acceptStatus('any').send().json()).toEqualTypeOf<
    { items: string[]; cursor: string | null } | Problem
  >();
});

test('pages', async () => {
  const orders = api.get('/orders');
  const pages = orders.paginate({
    next: async (page) => {
      const { cursor } = await page.json();
      return cursor && orders.query({ cursor });
    },
  });
  for await (const page of pages) expectTypeOf((await page.json()).items).toEqualTypeOf<string[]>();
});

test("the types survive other steps, recipes and a subclass's steps", async () => {
  class Client extends RequestBuilder {
    tenant(name: string) {
      return this.header('x-tenant', name);
    }
    describe() {
      return 'a client';
    }
  }
  const plainRecipe = (builder: RequestBuilder) => builder.retry(1);
  const client = new Client().openapi<paths>().tenant('a').timeout(1).apply(plainRecipe);
  const users = client
    .get('/users')
    .tenant('b')
    .bearerAuth('t')
    .hedge()
    .secret('a', 'b')
    .when(true, plainRecipe);
  expectTypeOf(
    await users
      .when(2 as number | undefined, (builder, page) => builder.query({ page }))
      .send()
      .json(),
  ).toEqualTypeOf<User[]>();
  expectTypeOf(
    await client
      .apply((builder) => builder.post('/users').json({ name: 'a' }))
      .send()
      .json(),
  ).toEqualTypeOf<User>();
  expectTypeOf(users.describe()).toEqualTypeOf<string>();
  expectTypeOf(users.openapi()).toEqualTypeOf<Client>();
  expectTypeOf(new Client()).toExtend<RequestBuilder>();
  expectTypeOf(api.retry(1)).toExtend<OpenApiBuilder<paths>>();
  // @ts-expect-error a step keeps its parameters
  users.tenant(1);
  // @ts-expect-error a recipe is checked too
  users.when(true, (builder) => builder.query({ page: 'a' }));
});

test('rarer shapes', async () => {
  const odd = new RequestBuilder().openapi<{
    '/': {
      get: {
        parameters: { query: { any: unknown } };
        responses: { 200: { content: { 'application/json': 1; 'application/jsonl': 2 } } };
      };
      post: {
        requestBody: {
          content: {
            'multipart/form-data': { meta: { a: string } };
            'application/x-www-form-urlencoded; charset=utf-8': { a: 1 };
          };
        };
      };
    };
  }>();
  const get = odd.get('/').query({ any: 1 }).query(new URLSearchParams());
  expectTypeOf(await get.send().json()).toEqualTypeOf<1>();
  expectTypeOf((await get.acceptStatus(304).send()).status).toEqualTypeOf<200 | 304>();
  odd.post('/').form({ a: 1 });
  odd.post('/').multipart({ meta: { value: '{}', type: 'application/json' } });
  // @ts-expect-error multipart() takes no record as a field
  odd.post('/').multipart({ meta: { a: 'a' } });
  // @ts-expect-error it is required, whatever its type
  odd.get('/').send();
});

test('query values that may be missing', () => {
  const filter = {} as { state: 'open' } | undefined;
  github.get('/repos/{owner}/{repo}/issues', repo).query(filter).query(undefined).send();
  const search = github.get('/search/issues');
  // @ts-expect-error q may be missing
  search.query({} as { q: string } | undefined).send();
  // @ts-expect-error q may be missing
  search.query(new URLSearchParams()).send();
  // @ts-expect-error of another type
  search.query({} as { q: number } | undefined);
});

test('read-only fields are left out of requests, and write-only ones out of responses', async () => {
  type $Read<T> = { readonly $read: T };
  type $Write<T> = { readonly $write: T };
  type Account = {
    id: $Read<number>;
    name: string;
    password?: $Write<string>;
    born?: Date;
    extra?: { [name: string]: unknown };
    friends?: Account[];
    owner?: $Read<{ id: $Read<number>; pin: $Write<string> } | null>;
  };
  type Content = { content: { 'application/json': Account } };
  const create = new RequestBuilder()
    .openapi<{ '/accounts': { post: { requestBody: Content; responses: { 201: Content } } } }>()
    .post('/accounts');
  const account = await create
    .json({ name: 'a', password: 'b', friends: [{ name: 'c' }] })
    .send()
    .json();
  expectTypeOf(account.id).toEqualTypeOf<number>();
  expectTypeOf(account.born).toEqualTypeOf<Date | undefined>();
  expectTypeOf(account.extra).toEqualTypeOf<{ [name: string]: unknown } | undefined>();
  expectTypeOf(account.owner).toEqualTypeOf<{ id: number } | null | undefined>();
  expectTypeOf(account.friends?.[0]?.id).toEqualTypeOf<number | undefined>();
  expectTypeOf(account).not.toHaveProperty('password');
  // @ts-expect-error it is read-only
  create.json({ id: 1, name: 'a' });
});

test('the steps for a service keep the types', async () => {
  const service = api
    .mapError((error) => new Error(error.reason))
    .deadline(new Date())
    .quoteReason(false)
    .arrays('indices')
    .onExchange((record) => record.response?.status, { bodies: true });
  expectTypeOf(await service.get('/users').send().json()).toEqualTypeOf<User[]>();
  const job = service.post('/users').json({ name: 'a' });
  expectTypeOf(await job.poll({ next: () => api.get('/users') })).toEqualTypeOf<BufferedResponse>();
  // @ts-expect-error the body is missing
  service.post('/users').poll();
});

test('query values of a generic type', () => {
  const paged = <Values extends { page?: number }>(values: Values) => api.get('/users').query(values);
  const before = <Values extends Record<string, unknown>>(values: Values) => api.query(values);
  expectTypeOf(paged({ page: 1 }).send().json()).resolves.toEqualTypeOf<User[]>();
  before({ a: 1 }).get('/users').send();
});

test('query values of a generic type count as giving what the operation requires', () => {
  const search = github.get('/search/issues');
  const find = <Values extends { q: string }>(values: Values) => search.query(values).send();
  expectTypeOf(find({ q: 'a' })).toEqualTypeOf(search.query({ q: 'a' }).send());
  <Values extends { q: string }>(values: Readonly<Values>) => search.query(values).retry(1).download('file');
  <Values extends { q: string }>(values: Values) => search.query({ ...values, page: 1 }).paginate();
  <Values extends { q: string }>(values: Values) => github.query(values).get('/search/issues').send();
  // @ts-expect-error q is missing
  <Values extends { page: number }>(values: Values) => search.query(values).send();
  // @ts-expect-error q may be missing
  <Values extends { q: string }>(values: Values | undefined) => search.query(values).send();
  // @ts-expect-error of another type
  <Values extends { q: number }>(values: Values) => search.query(values);
});

test('a URLSearchParams of a generic type is taken, and gives nothing that the operation requires', () => {
  const search = github.get('/search/issues');
  <Values extends URLSearchParams>(values: Values) => search.query(values).query({ q: 'a' }).send();
  <Values extends URLSearchParams>(values: Readonly<Values>) => api.query(values).get('/users').send();
  // @ts-expect-error q may be missing
  <Values extends URLSearchParams>(values: Values) => search.query(values).send();
  // @ts-expect-error a member of URLSearchParams is no query value
  search.query({ q: 'a', size: 1 });
});

test('path parameters, headers and bodies may be of a generic type', () => {
  <Values extends { id: number }>(values: Values) => api.get('/users/{id}', values).send();
  <Value extends 'low' | 'high'>(value: Value) => api.post('/users').header('x-priority', value);
  <Values extends { 'x-priority': 'low' }>(values: Values) => api.post('/users').headers(values);
  <Body extends { name: string }>(body: Body) => api.post('/users').json(body).send();
  <Form extends { grant_type: 'client_credentials' }>(form: Form) =>
    api.post('/oauth/token').form(form).send();
  <Parts extends { file: Blob; year: number }>(parts: Parts) => api.post('/reports').multipart(parts).send();
});
