import { bearerScheme } from '../../auth/bearer.js';
import { DigestScheme } from '../../auth/digest.js';
import type { AuthScheme, TokenProvider } from '../../call/hooks.js';
import { basicCredentials, bearerCredentials, checkLogin } from '../../request/credentials.js';
import { check, hasMethod, type Rule } from '../../util/values.js';
import type { OpenDraft, Recorder } from '../draft.js';
import { allowHeader, editHeader } from './headers.js';

const SCHEME: Rule = [(value) => hasMethod(value, 'authorize'), 'an object with an authorize() method'];

/** Replaces any earlier auth. Credentials that never change are just a header, and need no stage. */
function setAuth(draft: OpenDraft, credentials: string | undefined, scheme: AuthScheme | undefined): void {
  editHeader(draft, 'authorization', credentials, false);
  allowHeader(draft, 'authorization');
  draft.auth = scheme;
}

export const basicAuth: Recorder<string, string> = (draft, problems, givenUser, givenPassword) => {
  const user = checkLogin('the user of basicAuth()', givenUser, problems);
  const password = checkLogin('the password of basicAuth()', givenPassword, problems);
  if (user.includes(':'))
    problems.push('the user of basicAuth() has a colon, which would start the password; remove it');
  setAuth(draft, basicCredentials(user, password), undefined);
};

export const bearerAuth: Recorder<string | TokenProvider> = (draft, problems, token) => {
  if (typeof token === 'function') setAuth(draft, undefined, bearerScheme(token));
  else setAuth(draft, bearerCredentials('the token of bearerAuth()', token, problems), undefined);
};

export const digestAuth: Recorder<string, string> = (draft, problems, givenUser, givenPassword) => {
  const user = checkLogin('the user of digestAuth()', givenUser, problems);
  const password = checkLogin('the password of digestAuth()', givenPassword, problems);
  setAuth(draft, undefined, new DigestScheme(user, password));
};

export const auth: Recorder<AuthScheme | undefined> = (draft, problems, scheme) => {
  if (scheme === undefined || check('the auth scheme', scheme, SCHEME, problems))
    setAuth(draft, undefined, scheme);
};
