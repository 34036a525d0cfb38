// Each client does the same three jobs in the way that its own docs suggest, on kept-alive connections.
import http from 'node:http';
import https from 'node:https';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';

const AUTH = { authorization: 'Bearer token' };
const JSON_BODY = { ...AUTH, 'content-type': 'application/json' };
const GZIP = { 'accept-encoding': 'gzip' };
const query = { expand: 'teams' };

const nodeAgent = (base) => new (base.startsWith('https:') ? https : http).Agent({ keepAlive: true });
const userPath = (id) => `/users/${encodeURIComponent(id)}?expand=teams`;
const newUser = (id) => ({ id, name: 'someone', active: true });
const parseGzip = async (bytes) => JSON.parse(await promisify(gunzip)(bytes));

async function reqwright(base, recipe) {
  const { ConnectionPool, RequestBuilder } = await import('../dist/index.js');
  const api = new RequestBuilder().baseUrl(base).bearerAuth('token').pool(new ConnectionPool()).apply(recipe);
  return {
    get: (id) => api.get('/users/{id}', { id }).query(query).send().json(),
    post: (id) => api.post('/users/{id}', { id }).query(query).json(newUser(id)).send().json(),
    gzip: () => api.get('/report').send().json(),
  };
}

export const CONTENDERS = {
  reqwright: (base) => reqwright(base, (api) => api),

  'reqwright, loaded': (base) =>
    reqwright(base, (api) =>
      api
        .retry(2)
        .signal(new AbortController().signal)
        .bearerAuth(async () => 'token')
        .use(async (request, next) => next(request)),
    ),

  async 'undici dispatch'(base) {
    const agent = new (await import('undici')).Agent();
    const { origin, pathname } = new URL(base);
    const send = (method, path, headers, body, parse = JSON.parse) =>
      new Promise((resolve, reject) => {
        const chunks = [];
        agent.dispatch(
          { origin, path: pathname + path, method, headers, body },
          {
            onConnect() {},
            onHeaders: () => true,
            onData: (chunk) => chunks.push(chunk) > 0,
            onComplete: () => resolve(parse(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))),
            onError: reject,
          },
        );
      });
    return {
      get: (id) => send('GET', userPath(id), AUTH),
      post: (id) => send('POST', userPath(id), JSON_BODY, JSON.stringify(newUser(id))),
      gzip: () => send('GET', '/report', GZIP, undefined, parseGzip),
    };
  },

  async 'undici.request'(base) {
    const { request } = await import('undici');
    return {
      get: async (id) => (await request(base + userPath(id), { headers: AUTH })).body.json(),
      post: async (id) =>
        (
          await request(base + userPath(id), {
            method: 'POST',
            headers: JSON_BODY,
            body: JSON.stringify(newUser(id)),
          })
        ).body.json(),
      gzip: async () => parseGzip(await (await request(`${base}/report`, { headers: GZIP })).body.bytes()),
    };
  },

  fetch: (base) => ({
    get: async (id) => (await fetch(base + userPath(id), { headers: AUTH })).json(),
    post: async (id) =>
      (
        await fetch(base + userPath(id), {
          method: 'POST',
          headers: JSON_BODY,
          body: JSON.stringify(newUser(id)),
        })
      ).json(),
    gzip: async () => (await fetch(`${base}/report`)).json(),
  }),

  async ky(base) {
    const api = (await import('ky')).default.create({ headers: AUTH });
    return {
      get: (id) => api.get(base + userPath(id)).json(),
      post: (id) => api.post(base + userPath(id), { json: newUser(id) }).json(),
      gzip: () => api.get(`${base}/report`).json(),
    };
  },

  async got(base) {
    const api = (await import('got')).default.extend({
      headers: AUTH,
      agent: { [new URL(base).protocol.slice(0, -1)]: nodeAgent(base) },
    });
    return {
      get: (id) => api.get(base + userPath(id)).json(),
      post: (id) => api.post(base + userPath(id), { json: newUser(id) }).json(),
      gzip: () => api.get(`${base}/report`).json(),
    };
  },

  async axios(base) {
    const agent = nodeAgent(base);
    const api = (await import('axios')).default.create({
      baseURL: base,
      headers: AUTH,
      httpAgent: agent,
      httpsAgent: agent,
      proxy: false,
    });
    return {
      get: async (id) => (await api.get(userPath(id))).data,
      post: async (id) => (await api.post(userPath(id), newUser(id))).data,
      gzip: async () => (await api.get('/report')).data,
    };
  },

  async ofetch(base) {
    const api = (await import('ofetch')).ofetch.create({ baseURL: base, headers: AUTH });
    return {
      get: (id) => api(userPath(id)),
      post: (id) => api(userPath(id), { method: 'POST', body: newUser(id) }),
      gzip: () => api('/report'),
    };
  },

  async wretch(base) {
    const api = (await import('wretch')).default(base).auth(AUTH.authorization);
    return {
      get: (id) => api.get(userPath(id)).json(),
      post: (id) => api.post(newUser(id), userPath(id)).json(),
      gzip: () => api.get('/report').json(),
    };
  },

  async superagent(base) {
    const { default: superagent } = await import('superagent');
    const agent = nodeAgent(base);
    const start = (method, path) =>
      superagent(method, base + path)
        .agent(agent)
        .set(AUTH);
    return {
      get: async (id) => (await start('GET', userPath(id))).body,
      post: async (id) => (await start('POST', userPath(id)).send(newUser(id))).body,
      gzip: async () => (await start('GET', '/report')).body,
    };
  },
};

export const PEERS = ['fetch', 'ky', 'got', 'axios', 'ofetch', 'wretch', 'superagent'];
