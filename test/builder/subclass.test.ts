import { RequestBuilder } from 'reqwright';
import { describe, expect, test } from 'vitest';
import { failure, problemsOf, recordWarnings, toArray } from '../support/helpers.js';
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
  const RIGHT = ['acme', 'Bearer t'];
  class Users {
    constructor(client) {
      this.client = client;
    }
  }
  class Client extends RequestBuilder {
    #tenant;
    region = 'eu';
    constructor(tenant = 'public') {
      super();
      const tagged = () => this.get(URL_A).header('x-tenant', tenant);
      this.#tenant = tenant;
      this.users = tagged;
      this.later = async () => {
        await new Promise(setImmediate);
        return tagged();
      };
      this.nested = { v1: { users: () => tagged() } };
      this.resource = () => ({ list: () => tagged() });
      this.helper = () => new Users(this);
      this.label = () => tenant; /* not this */
      this.commented = () => /* this names the tenant */ tenant;
      this.regionOf = () => this.region;
      this.fetch = (url) => this.get(url).send();
      this.pages = async (url) => toArray(this.get(url).paginate());
      this.bound = this.bound.bind(this);
    }
    get tenant() {
      return this.#tenant;
    }
    byMethod() {
      return this.get(URL_A).header('x-tenant', this.#tenant);
    }
    bound() {
      return this.get(URL_A).header('x-tenant', this.#tenant);
    }
  }
  const derived = () => new Client('acme').bearerAuth('t').retry(1);

  test('sends the argument and the later steps, and warns once of each member', async () => {
    const warnings = recordWarnings();
    for (const client of [derived(), derived()]) {
      const { bound } = client;
      const builders = [
        client.users(),
        await client.later(),
        client.nested.v1.users(),
        client.resource().list(),
      ];
      expect([...builders, client.byMethod(), bound()].map(sent)).toEqual(Array(6).fill(RIGHT));
      expect(sent(client.helper().client.get(URL_A))).toEqual([null, 'Bearer t']);
    }
    expect(warnings.map((text) => /^"(.*)".*; (.*)/.exec(text).slice(1))).toEqual([
      ...['users', 'later', 'nested.v1.users', 'resource'].map((name) => [name, 'write it as a method']),
      ...['byMethod', 'bound'].map((name) => [name, 'override cloneInstance()']),
    ]);
  });

  test('gives the argument from a member that takes no step, whatever its comments say, and does not warn', () => {
    const warnings = recordWarnings();
    const client = derived();
    expect([client.label(), client.commented(), client.tenant, warnings]).toEqual([
      'acme',
      'acme',
      'acme',
      [],
    ]);
  });

  test('keeps the steps of two copies apart while their members run at once', async () => {
    const first = new Client('acme');
    const builders = await Promise.all([
      first.bearerAuth('a').later(),
      first.bearerAuth('b').later(),
      first.later(),
    ]);
    expect(builders.map((builder) => sent(builder)[1])).toEqual(['Bearer a', 'Bearer b', null]);
  });

  test('shows a member the properties of the copy that it is called on', () => {
    const first = new Client('acme');
    const copy = Object.assign(first.retry(1), { region: 'us' });
    expect([copy.retry(2).regionOf(), first.regionOf(), first.retry(1).regionOf()]).toEqual([
      'us',
      'eu',
      'eu',
    ]);
  });

  test("leaves the first instance as it is for a token provider in a member's call", async () => {
    const server = await serve();
    const first = new Client('acme');
    const client = first.bearerAuth(() => first.post(server.url).send().text());
    await client.fetch(server.url).text();
    await client.pages(server.url);
    expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([
      undefined,
      'Bearer ok',
      undefined,
      'Bearer ok',
    ]);
  });
});

describe('a member that a function makes from the instance', () => {
  const usersOf = (client) => ({ list: () => client.get(URL_A), admins: { list: () => client.get(URL_A) } });
  const logged = (step) => () => step();
  class Client extends RequestBuilder {
    constructor(name) {
      super();
      this.name = name;
      this.people = usersOf(this);
      this.frozen = Object.freeze(usersOf(this));
      this.traced = logged(() => this.get(URL_A));
      this.viaMethod = async () => (await Promise.resolve(this)).root();
    }
    root() {
      return this.get(URL_A);
    }
  }

  test('keeps the later steps, with a warning that names it', () => {
    const warnings = recordWarnings();
    const client = new Client('a').bearerAuth('t').retry(1);
    const builders = [
      client.people.list(),
      client.people.admins.list(),
      client.frozen.list(),
      client.traced(),
    ];
    expect(builders.map((each) => each.build().headers.get('authorization'))).toEqual(
      Array(4).fill('Bearer t'),
    );
    expect(warnings.map((text) => text.split(' ')[0])).toEqual(['"people"', '"frozen"', '"traced"']);
  });

  test('is refused if it is an arrow function that takes its step through a method, after a wait', async () => {
    const builder = await new Client('a').bearerAuth('t').viaMethod();
    expect(problemsOf(builder)).toEqual([expect.stringContaining('"viaMethod" is an arrow function')]);
  });

  test('gets a warning if it stores a builder or a list of functions, which never see later steps', () => {
    const warnings = recordWarnings();
    class Storing extends RequestBuilder {
      constructor(other) {
        super();
        this.other = other;
        this.v2 = this.header('version', 2);
        this.loaders = [() => this.get(URL_A)];
      }
    }
    new Storing(new RequestBuilder()).retry(1).retry(2);
    expect(warnings).toEqual(
      ['v2', 'loaders'].map((name) => expect.stringMatching(`^"${name}" .* as a getter`)),
    );
  });
});

test("a compiler's constructor, which only forwards its arguments, does not count as having parameters", () => {
  const warnings = recordWarnings();
  class Compiled extends RequestBuilder {
    constructor(...values) {
      super(...values);
      this.deep = { v1: { users: () => this.get(URL_A) } };
    }
  }
  const request = new Compiled().bearerAuth('t').deep.v1.users().build();
  expect([request.headers.get('authorization'), warnings]).toEqual(['Bearer t', []]);
});
