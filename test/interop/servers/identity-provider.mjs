// oidc-provider over TLS, with an API beside it that takes its tokens. It reports the port that it listens on.
import { once } from 'node:events';
import https from 'node:https';
import Provider from 'oidc-provider';

const server = https.createServer(JSON.parse(process.env.TLS)).listen(0, '127.0.0.1');
await once(server, 'listening');
const { port } = server.address();

const client = { response_types: ['code'], redirect_uris: ['https://127.0.0.1/back'] };
const grant_types = ['authorization_code', 'refresh_token'];
const provider = new Provider(`https://127.0.0.1:${port}`, {
  clients: [
    {
      ...client,
      client_id: 'svc',
      client_secret: 'a b+c:d%',
      grant_types: [...grant_types, 'client_credentials'],
    },
    { ...client, client_id: 'app', token_endpoint_auth_method: 'none', grant_types },
    {
      ...client,
      client_id: 'signer',
      token_endpoint_auth_method: 'private_key_jwt',
      jwks: { keys: [JSON.parse(process.env.CLIENT_KEY)] },
      grant_types: [...grant_types, 'client_credentials'],
    },
  ],
  features: { clientCredentials: { enabled: true }, devInteractions: { enabled: false } },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  rotateRefreshToken: true,
  clockTolerance: 0,
  ttl: { AccessToken: 3, ClientCredentials: 3, RefreshToken: 600, Grant: 600, IdToken: 600 },
});
const state = { grants: 0, isDown: false, delay: 0, answersToLose: 0 };

// It holds back or loses the answer to a grant that has been made.
provider.use(async (context, next) => {
  await next();
  if (state.answersToLose > 0) {
    state.answersToLose--;
    context.status = 503;
    context.body = {};
  }
  await new Promise((resolve) => setTimeout(resolve, state.delay));
});

async function signIn(clientId) {
  const scope = 'openid offline_access';
  const grant = new provider.Grant({ accountId: 'ann', clientId });
  grant.addOIDCScope(scope);
  const owner = {
    accountId: 'ann',
    client: await provider.Client.find(clientId),
    grantId: await grant.save(),
  };
  return new provider.RefreshToken({ ...owner, scope, gty: 'authorization_code' }).save();
}

server.on('request', async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, 'https://127.0.0.1');
  if (pathname === '/sign-in') return response.end(await signIn(searchParams.get('client')));
  if (pathname === '/state')
    return response.end(JSON.stringify(Object.assign(state, JSON.parse(searchParams.get('set')))));
  if (pathname === '/token') {
    state.grants++;
    return state.isDown ? response.writeHead(503).end() : provider.callback()(request, response);
  }
  const value = request.headers.authorization.slice('Bearer '.length);
  const token = (await provider.AccessToken.find(value)) ?? (await provider.ClientCredentials.find(value));
  if (pathname === '/revoke') await token.destroy();
  response.writeHead(token ? 200 : 401).end(token?.accountId ?? token?.clientId);
});
process.send(port);
