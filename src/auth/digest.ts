import type { AuthChallenge, AuthScheme } from '../call/hooks.js';
import type { AuthLayer } from '../call/settings.js';
import { listMembers } from '../request/headers.js';
import type { PreparedRequest } from '../request/prepared-request.js';
import { encodeComponent } from '../request/query.js';
import { pathOf } from '../request/url.js';
import { load } from '../runtime/load.js';
import { remember } from '../util/values.js';
import { type Challenge, parseChallenges } from './challenges.js';

const HASHES = new Map([
  ['md5', 'md5'],
  ['sha-256', 'sha256'],
  ['sha-512-256', 'sha512-256'],
]);
const MAX_REMEMBERED_ORIGINS = 100;

/** A supported challenge, with its nonce count. */
interface Session {
  readonly parameters: Map<string, string>;
  readonly hash: string;
  readonly isSessionHash: boolean;
  readonly qop: string | undefined;
  count: number;
  cnonce?: string;
}

function sessionOf({ scheme, parameters }: Challenge): Session | undefined {
  const algorithm = (parameters.get('algorithm') ?? 'md5').toLowerCase();
  const hash = HASHES.get(algorithm.replace(/-sess$/, ''));
  const offered = listMembers(parameters.get('qop') ?? '');
  const qop = ['auth', 'auth-int'].find((name) => offered.includes(name));
  if (scheme !== 'digest' || !hash || !parameters.has('nonce') || (offered.length > 0 && !qop))
    return undefined;
  return { parameters, hash, isSessionHash: algorithm.endsWith('-sess'), qop, count: 0 };
}

function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** Header strings hold one byte per character, so the login is converted to match before both are hashed together. */
function utf8Bytes(text: string): string {
  return Buffer.from(text.normalize('NFC')).toString('latin1');
}

/** Digest auth (RFC 7616). The last challenge of each origin is kept, so that later requests need no 401 first. */
class DigestScheme implements AuthScheme {
  readonly #sessions = new Map<string, Session>();
  readonly #user: string;
  readonly #password: string;

  constructor(user: string, password: string) {
    this.#user = user;
    this.#password = password;
  }

  authorize(request: PreparedRequest): PreparedRequest | Promise<PreparedRequest> {
    const session = this.#sessions.get(new URL(request.url).origin);
    return session ? this.#answer(request, session) : request;
  }

  reauthorize(request: PreparedRequest, { response }: AuthChallenge): Promise<PreparedRequest> | undefined {
    // RFC 7616 section 3.7: the server lists its challenges in order of preference.
    const session = parseChallenges(response.headers.get('www-authenticate') ?? '')
      .map(sessionOf)
      .find(Boolean);
    if (!session) return undefined;
    const { origin } = new URL(request.url);
    const known = this.#sessions.get(origin);
    // Servers refuse a count that they have seen before with the same nonce.
    if (known && known.parameters.get('nonce') === session.parameters.get('nonce'))
      session.count = known.count;
    remember(this.#sessions, origin, session, MAX_REMEMBERED_ORIGINS);
    return this.#answer(request, session);
  }

  async #answer(request: PreparedRequest, session: Session): Promise<PreparedRequest> {
    const { createHash, randomBytes } = load.crypto();
    const { parameters, hash, qop, isSessionHash } = session;
    const digest = (...parts: string[]) => createHash(hash).update(parts.join(':'), 'latin1').digest('hex');
    const realm = parameters.get('realm') ?? '';
    const nonce = parameters.get('nonce') ?? '';
    const uri = pathOf(new URL(request.url));
    const count = (++session.count).toString(16).padStart(8, '0');
    // RFC 7616 section 3.4.2 ties a session hash to the first cnonce. Small devices accept only a short cnonce.
    const cnonce = (isSessionHash && session.cnonce) || randomBytes(12).toString('base64');
    session.cnonce = cnonce;

    const login = digest(utf8Bytes(this.#user), realm, utf8Bytes(this.#password));
    const secret = isSessionHash ? digest(login, nonce, cnonce) : login;
    const bodyHash =
      qop === 'auth-int'
        ? [
            createHash(hash)
              .update(await request.bytes())
              .digest('hex'),
          ]
        : [];
    const action = digest(request.method, uri, ...bodyHash);
    const response = qop ? digest(secret, nonce, count, cnonce, qop, action) : digest(secret, nonce, action);

    const hidesUser = parameters.get('userhash')?.toLowerCase() === 'true';
    const opaque = parameters.get('opaque');
    const fields = [
      hidesUser ? `username=${quoted(digest(utf8Bytes(this.#user), realm))}` : this.#userField(),
      `realm=${quoted(realm)}`,
      `uri=${quoted(uri)}`,
      parameters.has('algorithm') && `algorithm=${parameters.get('algorithm')}`,
      `nonce=${quoted(nonce)}`,
      qop && `nc=${count}`,
      (qop || isSessionHash) && `cnonce=${quoted(cnonce)}`,
      qop && `qop=${qop}`,
      `response=${quoted(response)}`,
      opaque !== undefined && `opaque=${quoted(opaque)}`,
      hidesUser && 'userhash=true',
    ];
    return request.withHeader('authorization', `Digest ${fields.filter(Boolean).join(', ')}`);
  }

  #userField(): string {
    if (/^[\x20-\x7e]*$/.test(this.#user)) return `username=${quoted(this.#user)}`;
    // RFC 8187 allows fewer characters unescaped than a URL does.
    const escaped = encodeComponent(this.#user.normalize('NFC'));
    return `username*=UTF-8''${escaped.replace(/[()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`)}`;
  }
}

export function digestLayer(user: string, password: string): AuthLayer {
  // The header is kept while a request waits: it does not expire, and a server may refuse a gap in the nonce count.
  return { scheme: new DigestScheme(user, password), header: 'authorization', keepsAnswer: true };
}
