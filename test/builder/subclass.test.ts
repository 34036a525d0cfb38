import { RequestBuilder } from 'reqwright';
import { describe, expect, test } from 'vitest';
import { failure, problemsOf, recordWarnings } from '../support/helpers.js';
import { serve } from '../support/servers.js';

const URL_A = 'http://127.0.0.1:1/a';

describe('a subclass', () => {
  const tenantOf = (client) =>
    client
      .get(URL_A)
      .retry(1)
      .when(true, (b) => b.query({}))
      .tag()
      .build()
      .headers.get('x');

  test('keeps private members and arrow functions', () => {
    class Client extends RequestBuilder {
      #tenant = 'private';
      tag = () => this.header('x', this.#tenant);
    }
    expect(tenantOf(new Client())).toBe('private');
  });

  test('keeps functions that reach it by another name, through a wrapper or in a group', () => {
    const logged = (step) => (value) => step(value);
    class Client extends RequestBuilder {
      tags = { set: (value) => this.header('x', value) };
      wrapped = logged((value) => this.tags.set(value));
      constructor() {
        super();
        this.tag = () => this.wrapped('reached');
      }
    }
    expect(tenantOf(new Client())).toBe('reached');
  });

  test('keeps the properties that its constructor set from arguments', () => {
    class Client extends RequestBuilder {
      constructor(options) {
        super();
        this.tenant = options.tenant;
      }
      tag() {
        return this.header('x', this.tenant);
      }
    }
    expect(tenantOf(new (class extends Client {})({ tenant: 'given' }))).toBe('given');
  });

  test('can have both by overriding cloneInstance()', () => {
    class Client extends RequestBuilder {
      #tenant;
      constructor(tenant) {
        super();
        this.#tenant = tenant;
      }
      cloneInstance() {
        return new Client(this.#tenant);
      }
      tag() {
        return this.header('x', this.#tenant);
      }
    }
    expect(tenantOf(new Client('both'))).toBe('both');
  });

  test('has its build() used by the terminals', async () => {
    class Client extends RequestBuilder {
      build() {
        return super.build().withHeader('x', 'built');
      }
    }
    const server = await serve();
    await new Client().get(server.url).send();
    expect(server.requests[0].headers.x).toBe('built');
  });
});

describe('a subclass with constructor parameters', () => {
  class Client extends RequestBuilder {
    user = (id) => this.get(`${URL_A}/${id}`);
    fetchUser = (id) => this.user(id).send();
    later = async (id) => {
      await Promise.resolve();
      return this.get(`${URL_A}/${id}`).build();
    };
    users = { list: () => this.get(URL_A) };
    describe = () => `for ${this.tenant}`;

    constructor(tenant) {
      super();
      this.aliased = () => this.get(URL_A);
      this.tenant = tenant;
      this.root = this.root.bind(this);
    }

    root() {
      return this.get(URL_A);
    }
  }
  const WRITE_A_METHOD = [expect.stringContaining('write it as a method')];

  test('refuses an arrow function that would lose the earlier steps', async () => {
    const client = new Client('a');
    const derived = client.bearerAuth('t').retry(1);
    expect(problemsOf(derived.user(1))).toEqual(WRITE_A_METHOD);
    expect([derived.users.list(), derived.aliased()].map(problemsOf)).toEqual([
      WRITE_A_METHOD,
      WRITE_A_METHOD,
    ]);
    expect((await failure(derived.fetchUser(1))).problems).toEqual(WRITE_A_METHOD);
    expect((await failure(derived.later(1))).problems).toEqual(WRITE_A_METHOD);
    expect([problemsOf(client.user(1)), derived.describe()]).toEqual([[], 'for a']);
  });

  test('binds a bound method anew', () => {
    const { root } = new Client('a').bearerAuth('t');
    expect(root().build().headers.get('authorization')).toBe('Bearer t');
  });

  test("keeps the caller's function, and one that closes over an argument", () => {
    class Picking extends RequestBuilder {
      constructor({ pick = () => 'default', prefix = 'default' } = {}) {
        super();
        this.pick = pick;
        this.prefixed = () => prefix;
      }
    }
    const pick = () => 'mine';
    const derived = new Picking({ pick, prefix: 'given' }).retry(1).retry(2);
    expect([derived.pick, derived.prefixed()]).toEqual([pick, 'given']);
  });
});

describe('an object that a subclass makes around itself', () => {
  const clientWith = (Users) =>
    new (class extends RequestBuilder {
      constructor(name) {
        super();
        this.name = name;
        this.users = new Users(this);
      }
    })('a');
  const derived = (client) => client.bearerAuth('t').retry(1);

  test('gets the later steps, also through a member of its own', () => {
    class Users {
      seen = new Set();
      constructor(client) {
        this.client = client;
        this.admins = { client };
      }
      list() {
        return this.client.get(URL_A);
      }
    }
    const client = clientWith(Users);
    const { users } = derived(client);
    const builders = [users.list(), users.admins.client.get(URL_A), client.users.list()];
    expect(builders.map((each) => each.build().headers.get('authorization'))).toEqual([
      'Bearer t',
      'Bearer t',
      null,
    ]);
    users.session = 'shared';
    expect([users.seen, client.users.session]).toEqual([client.users.seen, 'shared']);
    const grouped = new (class extends RequestBuilder {
      users = { v1: new Users(this) };
    })();
    expect(derived(grouped).users.v1.list().build().headers.get('authorization')).toBe('Bearer t');
  });

  test('asks for a getter where it keeps the builder out of reach', () => {
    class Users {
      #client;
      constructor(client) {
        this.#client = client;
      }
      list() {
        return this.#client.get(URL_A);
      }
      describe() {
        return this.#client.name;
      }
    }
    const client = clientWith(Users);
    expect(problemsOf(derived(client).users.list())).toEqual([expect.stringContaining('as a getter')]);
    expect([problemsOf(client.users.list()), derived(client).users.describe()]).toEqual([[], 'a']);
  });
});

describe('a subclass whose constructor parameter has a default', () => {
  const sent = (builder) => ['x-tenant', 'authorization'].map((name) => builder.build().headers.get(name));

  test('sends the argument and the later steps from an arrow function, and warns once of each', () => {
    const warnings = recordWarnings();
    class Client extends RequestBuilder {
      constructor(tenant = 'public') {
        super();
        const upper = tenant.toUpperCase();
        const tagged = () => this.header('x-tenant', tenant);
        this.users = () => this.get(URL_A).header('x-tenant', tenant);
        this.local = () => this.get(URL_A).header('x-tenant', `${upper}`.toLowerCase());
        this.nested = { v1: { users: () => this.apply(tagged).get(URL_A) } };
      }
    }
    for (const client of [1, 2].map(() => new Client('acme').bearerAuth('t').retry(1)))
      expect([client.users(), client.local(), client.nested.v1.users()].map(sent)).toEqual(
        Array(3).fill(['acme', 'Bearer t']),
      );
    expect(warnings).toEqual(
      ['users', 'local', 'nested.v1.users'].map((name) => expect.stringMatching(`^"${name}" .* as a method`)),
    );
  });

  test('gives the argument from a function whose comment has the word "this"', () => {
    const make = new Function(
      'Base',
      `return class extends Base {
      constructor(tenant = 'public') { super(); this.label = () => /* this is it */ tenant; }
    }`,
    );
    expect(new (make(RequestBuilder))('acme').retry(1).label()).toBe('acme');
  });

  test('shows such a function the properties of the copy, and leaves the first instance as it was', () => {
    class Client extends RequestBuilder {
      calls = 0;
      constructor(prefix = '') {
        super();
        this.count = () => `${prefix}${++this.calls}`;
      }
    }
    const first = new Client('#');
    const copy = Object.assign(first.retry(1), { calls: 10 });
    expect([copy.count(), copy.retry(2).count(), first.count()]).toEqual(['#11', '#12', '#1']);
  });

  test('keeps each copy its own steps in callbacks that run later, if they use no argument', async () => {
    const warnings = recordWarnings();
    let queue = Promise.resolve();
    class Client extends RequestBuilder {
      constructor(options = {}) {
        super();
        this.settings = options;
        this.me = (options) => {
          queue = queue.then(() => this.get(URL_A).query(options));
          return queue;
        };
      }
    }
    const first = new Client({});
    const builders = await Promise.all(['a', 'b'].map((token) => first.bearerAuth(token).me()));
    expect([builders.map((builder) => sent(builder)[1]), warnings]).toEqual([['Bearer a', 'Bearer b'], []]);
  });

  test('keeps an argument that is bound to a method', () => {
    class Client extends RequestBuilder {
      constructor(tenant = 'public') {
        super();
        this.tag = this.tag.bind(this, tenant);
      }
      tag(tenant) {
        return this.get(URL_A).header('x-tenant', tenant);
      }
    }
    expect(sent(new Client('acme').bearerAuth('t').retry(1).tag())).toEqual(['acme', 'Bearer t']);
  });

  test('warns of a method whose #private member cannot be copied', () => {
    const warnings = recordWarnings();
    class Client extends RequestBuilder {
      #tenant;
      constructor(tenant = 'public') {
        super();
        this.#tenant = tenant;
      }
      tagged() {
        return this.header('x-tenant', this.#tenant);
      }
    }
    new Client('acme').retry(1);
    expect(warnings).toEqual([expect.stringMatching(/^"tagged" .* override cloneInstance/)]);
  });
});

test('each member that may hold the first instance gets one warning, and other members none', () => {
  const warnings = recordWarnings();
  const usersOf = (client) => ({ list: () => client.get(URL_A), admins: { list: () => client.get(URL_A) } });
  const logged = (step) => () => step();
  class Passing extends RequestBuilder {
    constructor(options) {
      super();
      this.options = options;
      this.people = usersOf(this);
    }
  }
  class Wrapping extends RequestBuilder {
    constructor(other, onError) {
      super();
      this.other = other;
      this.onError = onError;
      this.traced = logged(() => this.get(URL_A));
      this.v2 = this.header('version', 2);
      this.loaders = [() => this.get(URL_A)];
    }
  }
  for (const client of [new Passing({ a: 1 }), new Wrapping(new RequestBuilder(), () => {})])
    client.retry(1).retry(2);
  expect(warnings.map((text) => /^"(.*)".* as a (.*)/.exec(text).slice(1).join(' ')).sort()).toEqual([
    'loaders getter',
    'people getter',
    'traced method',
    'v2 getter',
  ]);
});

test('arrow functions in a group within a group keep the later steps', () => {
  class Client extends RequestBuilder {
    api = { v1: { users: () => this.get(URL_A) } };
  }
  expect(new Client().bearerAuth('t').api.v1.users().build().headers.get('authorization')).toBe('Bearer t');
});
