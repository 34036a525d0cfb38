import { RequestBuilder } from 'reqwright';
import { describe, expect, test } from 'vitest';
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
