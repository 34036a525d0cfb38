import { bearerLayer } from '../../auth/bearer.js';
import { digestLayer } from '../../auth/digest.js';
import type { AuthScheme, TokenProvider } from '../../call/hooks.js';
import { basicCredentials, checkLogin, checkToken } from '../../request/credentials.js';
import { checkHeaderName } from '../../request/headers.js';
import type { Rule } from '../../util/values.js';
import { BOOLEAN, check, hasMethod } from '../../util/values.js';
import { lenientOptions } from '../../util/warnings.js';
import type { AuthStep, OpenDraft, Recorder } from '../draft.js';
import { allowHeader, editHeader, secret, setAuthSteps } from './headers.js';

/** Options of `auth()`. */
export interface AuthOptions {
  /**
   * Keeps the auth that the builder has, a URL's login included. This step then runs after that auth, and sees its
   * headers. Default: `false`, so the step replaces all earlier auth.
   */
  readonly add?: boolean | undefined;
}

/** Options of `bearerAuth()`. */
export interface BearerOptions extends AuthOptions {
  /** The header for the token. It is masked, and never follows a redirect to another origin. Default: `authorization`. */
  readonly header?: string | undefined;
  /** The word before the token; `''` sends the bare token. Default: `Bearer`. */
  readonly prefix?: string | undefined;
}

const SCHEME: Rule = [(value) => hasMethod(value, 'authorize'), 'an object with an authorize() method'];
const NOT_FOR_TOKENS = ['host', 'connection', 'content-length', 'transfer-encoding'];
const BEARER_RULES = {
  add: BOOLEAN,
  header: [
    (value) => ![undefined, ...NOT_FOR_TOKENS].includes(checkHeaderName(value, [])),
    'the name of a header that can hold a token',
  ],
  prefix: [
    (value) => typeof value === 'string' && /^ *[\x21-\x7e]* *$/.test(value),
    "one word of ASCII, or ''",
  ],
} satisfies Record<keyof BearerOptions, Rule>;

/** Credentials that never change are just a header with a `value`. They need a stage only to follow a scheme. */
function setAuth(draft: OpenDraft, given: AuthStep | undefined, value?: string): void {
  const kept = given?.isAdded ? draft.authSteps : [];
  // A new token takes the place of an earlier one in the same header, so that a signature after it still covers it.
  const found = kept.findIndex(({ header }) => header !== undefined && header === given?.header);
  const place = found === -1 ? kept.length : found;
  const step = given && { ...given, isAdded: (kept[place] ?? given).isAdded };
  if (step?.header && value !== undefined && kept.slice(0, place).some(({ layer }) => layer)) {
    const { header } = step;
    step.layer = { header, scheme: { authorize: (request) => request.withHeader(header, value) } };
  }
  const replaced = given?.isAdded ? [] : ['authorization', ...draft.authSteps.map(({ header }) => header)];
  for (const name of new Set([...replaced, step?.header])) {
    if (name === undefined) continue;
    editHeader(draft, name, name === step?.header && !step.layer ? value : undefined, false);
    allowHeader(draft, name);
  }
  setAuthSteps(draft, step ? kept.toSpliced(place, 1, step) : []);
}

export const basicAuth: Recorder<string, string> = (draft, problems, givenUser, givenPassword) => {
  const user = checkLogin('the user of basicAuth()', givenUser, problems);
  const password = checkLogin('the password of basicAuth()', givenPassword, problems);
  if (user.includes(':'))
    problems.push('the user of basicAuth() has a colon, which would start the password; remove it');
  setAuth(draft, { header: 'authorization' }, basicCredentials(user, password));
};

export const bearerAuth: Recorder<string | TokenProvider, BearerOptions | undefined> = (
  draft,
  problems,
  token,
  given,
) => {
  const options = lenientOptions('bearerAuth()', given, BEARER_RULES, problems);
  const header = options.header?.toLowerCase() ?? 'authorization';
  const word = options.prefix?.trim() ?? 'Bearer';
  const [prefix, isAdded] = [word && `${word} `, options.add];
  if (header !== 'authorization') secret(draft, problems, [header]);
  if (typeof token === 'function')
    return setAuth(draft, { header, isAdded, layer: bearerLayer(token, { header, prefix }) });
  const checked = checkToken('the token of bearerAuth()', token, header, problems);
  setAuth(draft, { header, isAdded }, checked && prefix + checked);
};

export const digestAuth: Recorder<string, string> = (draft, problems, givenUser, givenPassword) => {
  const user = checkLogin('the user of digestAuth()', givenUser, problems);
  const password = checkLogin('the password of digestAuth()', givenPassword, problems);
  setAuth(draft, { header: 'authorization', layer: digestLayer(user, password) });
};

export const auth: Recorder<AuthScheme | undefined, AuthOptions | undefined> = (
  draft,
  problems,
  scheme,
  given,
) => {
  const { add: isAdded } = lenientOptions('auth()', given, { add: BOOLEAN }, problems);
  if (scheme === undefined) {
    if (!isAdded) setAuth(draft, undefined);
  } else if (check('the auth scheme', scheme, SCHEME, problems))
    setAuth(draft, { isAdded, layer: { scheme } });
};
