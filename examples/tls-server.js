// A small API over TLS for every-stage.js, which starts it. It has a token endpoint, and a bad moment or two.
import { createHmac, generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import forge from 'node-forge';

function selfSigned() {
  const key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
  });
  const signer = forge.pki.privateKeyFromPem(key);
  const certificate = forge.pki.createCertificate();
  const name = [{ name: 'commonName', value: 'Example' }];
  certificate.publicKey = forge.pki.setRsaPublicKey(signer.n, signer.e);
  certificate.serialNumber = '01';
  certificate.validity.notAfter = new Date(Date.now() + 3_600_000);
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.setExtensions([{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }]);
  certificate.sign(signer, forge.md.sha256.create());
  return { key, cert: forge.pki.certificateToPem(certificate) };
}

const counts = new Map();

function answer({ url, headers }, response) {
  const count = (counts.get(url) ?? 0) + 1;
  counts.set(url, count);
  const send = (status, more = {}, body = {}) => response.writeHead(status, more).end(JSON.stringify(body));
  if (url === '/token') return send(200, {}, { access_token: `token-${count}`, expires_in: 600 });
  // The first token has been revoked.
  if (headers.authorization !== 'Bearer token-2') return send(401);
  const signature = createHmac('sha256', 'example').update(headers.authorization).digest('hex');
  if (headers['x-gateway-key'] !== 'gate-key' || headers['x-signature'] !== signature) return send(403);
  if (url === '/job')
    return send(200, {}, count === 1 ? { error: 'busy' } : { timeLeft: headers['x-timeout-ms'] });
  if (url === '/me') return send(302, { location: '/users/1', 'set-cookie': 'region=eu' });
  if (url === '/users/1')
    return send(200, { 'cache-control': 'max-age=60' }, { name: 'Ann', cookie: headers.cookie });
  if (url === '/busy') return count === 1 ? send(429, { 'retry-after': '0.2' }) : send(200);
  // The first request for it is never answered.
  if (url === '/slow') return count > 1 && send(200);
  return send(503);
}

const tls = selfSigned();
const server = createServer(tls, answer);
await once(server.listen(0, '127.0.0.1'), 'listening');
process.on('disconnect', () => process.exit());
process.send({ origin: `https://127.0.0.1:${server.address().port}`, ca: tls.cert });
