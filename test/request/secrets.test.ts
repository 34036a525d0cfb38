import { describe, expect, test } from 'vitest';
import { failure, http, printed } from '../support/helpers.js';
import { answer, hang, serve, serveRaw } from '../support/servers.js';

describe('secrets', () => {
  const withSecrets = (url) =>
    http
      .get(`${url.replace('//', '//user:hunter2-url@')}/?api_key=hunter2-query&plain=shown`)
      .query({ sid: 'hunter2-named', auth: { accessToken: 'hunter2 nested' } })
      .bearerAuth('hunter2-bearer')
      .headers({ cookie: 'id=hunter2-cookie', 'X-Signature': 'hunter2-header' })
      .secret('sid');

  function echo(status, type) {
    return (request, response) => {
      const detail = `${request.headers.authorization} ${request.url} ${request.headers.cookie}`;
      const headers = {
        'content-type': type,
        'set-cookie': 'id=hunter2-set',
        link: '</?token=hunter2-link>; rel=next',
        'x-echo': detail,
      };
      response.writeHead(status, headers).end(type === 'text/plain' ? detail : JSON.stringify({ detail }));
    };
  }

  test('are masked in a builder, a request and a response', async () => {
    const server = await serve(echo(200, 'application/json'));
    const builder = withSecrets(server.url);
    for (const value of [builder, builder.build(), await builder.send(), await builder.stream()]) {
      expect(printed(value)).toContain('api_key=***&plain=shown');
      expect(printed(value)).not.toContain('hunter2');
    }
  });

  test.each([
    ['HTTP_STATUS', () => serve(echo(403, 'application/problem+json'))],
    ['DECODE', () => serve(echo(200, 'text/plain'))],
    ['TIMEOUT', () => serve(hang)],
    ['REDIRECT', () => serve(answer(302, { location: '/?token=hunter2-hop' }))],
    ['NETWORK', () => serveRaw('HTTP/1.1 200 OK\r\nbad header\r\nset-cookie: hunter2\r\n\r\n')],
    ['INVALID_REQUEST', () => ({ url: 'http://127.0.0.1:99999' })],
  ])('are masked in %s, also where the server echoes them', async (code, start) => {
    const error = await failure(
      withSecrets((await start()).url)
        .timeout(code === 'TIMEOUT' ? 50 : 5000)
        .send()
        .json(),
    );
    expect(error.code).toBe(code);
    expect(JSON.parse(JSON.stringify(error))).toMatchObject({
      name: error.name,
      code,
      message: error.message,
    });
    expect(printed(error)).not.toContain('hunter2');
  });

  test.each(['user:hunter2@localhost/x', 'http://user:hunter2/a#b@localhost/x', 'localhost/x#token=hunter2'])(
    'are masked in the invalid URL %s',
    async (url) => {
      expect(printed(await failure(http.get(url).send()))).not.toContain('hunter2');
    },
  );
});

test('toJSON() gives the method, URL and headers, masked', () => {
  expect(http.post('http://127.0.0.1/?key=1').bearerAuth('token').text('a').build().toJSON()).toMatchObject({
    method: 'POST',
    url: 'http://127.0.0.1/?key=***',
    headers: { authorization: '***', 'content-length': '1' },
  });
});
