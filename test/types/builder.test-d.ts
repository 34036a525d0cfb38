import {
  type BufferedResponse,
  type HeadersInput,
  type NoBody,
  oauth2ClientCredentials,
  type ParametersFor,
  RequestBuilder,
} from 'reqwright';
import { describe, expectTypeOf, test } from 'vitest';

const api = new RequestBuilder().baseUrl('http://127.0.0.1');
declare const runTimeUrl: string;
declare const id: number;
declare const flag: boolean;

describe('URL parameters', () => {
  test('must match the placeholders', () => {
    expectTypeOf(api.get('/users/{id}/posts/{post-id}', { id, 'post-id': 'a' })).toExtend<RequestBuilder>();
    // @ts-expect-error none are given
    api.get('/users/{id}');
    // @ts-expect-error one is missing
    api.put('/users/{id}/posts/{post}', { id });
    // @ts-expect-error it is misspelt
    api.post('/users/{id}', { Id: id });
    // @ts-expect-error one is too many
    api.url('/users/{id}', { id, extra: 1 });
    // @ts-expect-error the URL has no placeholder
    api.get('/users', { id });
    // @ts-expect-error undefined is no value
    api.get('/users/{id}', { id: undefined });
  });

  test('are free where the URL is known only at run time', () => {
    expectTypeOf(api.get(runTimeUrl)).toExtend<RequestBuilder>();
    api.get(runTimeUrl, { id });
    api.get(new URL(runTimeUrl));
    api.get(`/users/${id}`);
    api.get(`${runTimeUrl}/users/{id}`, { id });
    // @ts-expect-error the known part still counts
    api.get(`${runTimeUrl}/users/{id}`);
  });

  test('are not asked for JSON in a query', () => {
    expectTypeOf(api.get('/search?filter={"a":1}&empty={}')).toExtend<RequestBuilder>();
    api.get('/search?filter={"a":{id}}', { id });
  });
});

describe('bodies', () => {
  test('are refused after get() and head()', () => {
    // @ts-expect-error GET
    api.get('/').json({});
    // @ts-expect-error HEAD, with steps between
    api.head('/').header('a', 'b').retry(2).text('');
    // @ts-expect-error GET
    api.get('/').file('a');
  });

  test('are allowed again once the method is changed', () => {
    expectTypeOf(api.get('/').post('/')).toEqualTypeOf<RequestBuilder>();
    api.get('/').header('a', 'b').method('PUT').json({});
  });

  test('are refused a second time', () => {
    // @ts-expect-error two bodies
    api.post('/').json({}).form({});
    // @ts-expect-error two bodies, with a method between
    api.body('').put('/').multipart({});
  });
});

test('a builder can be collected step by step', () => {
  let builder = new RequestBuilder();
  builder = builder.get(runTimeUrl);
  builder = builder.post(runTimeUrl);
  if (flag) builder = builder.json({ flag });
  expectTypeOf(builder).toEqualTypeOf<RequestBuilder>();

  let fromGet = api.get('/');
  fromGet = fromGet.header('a', 'b');
  expectTypeOf(fromGet).toEqualTypeOf<RequestBuilder & NoBody>();
});

test('any builder fits a parameter typed RequestBuilder', () => {
  const send = (builder: RequestBuilder) => builder.send();
  expectTypeOf(send(api.get('/'))).resolves.toEqualTypeOf<BufferedResponse>();
  send(api.post('/').json({}));
  send(new Shop().get('/').tenant('a'));
});

test('when() hands its recipe the narrowed condition', () => {
  api.when(process.env.TOKEN, (builder, token) => {
    expectTypeOf(token).toEqualTypeOf<string>();
    return builder.bearerAuth(token);
  });
});

class Shop extends RequestBuilder {
  tenant(name: string) {
    return this.header('x-tenant', name);
  }

  order(item: string) {
    return this.post('/orders/{item}', { item }).tenant('a').json({ item }).tenant('b');
  }

  orders() {
    return this.tenant('a').get('/orders');
  }
}

test("a subclass's steps survive any chain", () => {
  const withRetries = (builder: RequestBuilder) => builder.retry(2);
  const shop = new Shop().baseUrl('').get('/').tenant('a').post('/').json({}).apply(withRetries);
  expectTypeOf(shop.when(flag, withRetries).tenant('b')).toExtend<Shop>();
  expectTypeOf(new Shop().order('a').tenant('b')).toExtend<Shop>();
  // @ts-expect-error its own steps carry the marks too
  new Shop().orders().json({});
});

interface Tracing {
  'x-trace': string;
  'x-depth'?: number;
}
interface Where {
  id: number;
}
interface Audience {
  audience: string;
}
declare const audience: Audience;
declare const tracing: Tracing;
declare const where: Where;

describe('everyday types', () => {
  test('an interface serves wherever a record does', () => {
    expectTypeOf(api.headers(tracing)).toEqualTypeOf<RequestBuilder>();
    api.get(runTimeUrl, where).url(runTimeUrl, where).post(runTimeUrl, where).query(where).form(where);
    api.get('/users/{id}', where);
    api.build().with({ headers: tracing });
    oauth2ClientCredentials({ tokenUrl: '', clientId: '', clientSecret: '', parameters: audience });
    // @ts-expect-error its values are still checked
    api.headers({ a: {} });
    // @ts-expect-error its values are still checked
    api.get(runTimeUrl, { id: {} });
    // @ts-expect-error no record
    api.headers('a: b');
    // @ts-expect-error no pairs
    api.headers(['a', 'b']);
    // @ts-expect-error its values are still checked
    api.build().with({ headers: { a: {} } });
  });

  test('the method can be chosen at run time', () => {
    const call = (verb: 'get' | 'head' | 'post' | 'delete') => api[verb]('/u');
    expectTypeOf(call('get').send()).resolves.toEqualTypeOf<BufferedResponse>();
    const verb = flag ? 'get' : 'put';
    new Shop()[verb]('/users/{id}', { id }).tenant('a');
  });

  test('a generic function can pass its URL on', () => {
    const get = <Url extends string>(url: Url) => api.get(url);
    expectTypeOf(get('/u')).toEqualTypeOf<RequestBuilder & NoBody>();
    const post = <Url extends `/${string}`>(url: Url, values: Where) => api.post(url, values).url(url);
    post('/u', where);
    const known = <Url extends '/a' | '/b'>(url: Url) => api.get(url);
    known('/a');
    const checked = <Url extends string>(url: Url, ...parameters: ParametersFor<Url>) =>
      api.get(url, ...parameters);
    checked('/users/{id}', { id });
    api.get<'/users/{id}'>('/users/{id}', { id });
  });

  test('a union of URLs takes the parameters of each', () => {
    const url = flag ? '/users/{id}' : '/users';
    expectTypeOf(api.get(url, { id }).get(JSON.parse(''))).toExtend<RequestBuilder>();
    // @ts-expect-error both have a placeholder
    api.get(flag ? '/users/{id}' : '/teams/{id}');
  });

  test('a subclass can override a step, and return `this` from a verb', () => {
    class Logged extends RequestBuilder {
      override get<Url extends string>(url: Url | URL, ...parameters: ParametersFor<Url>) {
        return super.get(url, ...parameters);
      }

      override headers(init: HeadersInput) {
        return super.headers(init);
      }

      root(): this {
        return this.head('/');
      }
    }
    expectTypeOf(new Logged().get('/').root()).toExtend<Logged>();
    expectTypeOf<ReturnType<RequestBuilder['get']>>().toExtend<RequestBuilder>();
  });

  test('null removes a header', () => {
    expectTypeOf(
      api.header('a', new Headers().get('a')).headers({ b: null }),
    ).toEqualTypeOf<RequestBuilder>();
  });

  test('bytes fit where an ArrayBuffer must lie behind them', async () => {
    expectTypeOf(await api.send().bytes()).toEqualTypeOf<Uint8Array<ArrayBuffer>>();
    expectTypeOf(await api.build().bytes()).toEqualTypeOf<Uint8Array<ArrayBuffer>>();
  });
});
