import type { Secrets } from '../request/secrets/secrets.js';
import { setBackgroundTimeout } from '../runtime/timers.js';
import { warnOnce } from '../util/warnings.js';
import { within } from './within.js';

const RETRY_INTERVAL = 5000;
const MAX_SAVING_TIME = 60_000;

/** What `onTokens` is given to save. */
export interface OAuth2Tokens {
  /** The new access token. It is empty if the answer was faulty and held only a refresh token. */
  readonly accessToken: string;
  /** The refresh token for the next grant: the new one, or the same as before if the server does not rotate them. */
  readonly refreshToken: string;
  /** When the access token ends, in epoch milliseconds; `undefined` if the server did not say. */
  readonly expiresAt: number | undefined;
}

type Grant = readonly [tokens: OAuth2Tokens, answer: Record<string, unknown>];

/** Passes each grant's tokens to `onTokens` in order, and retries until the newest tokens are saved. */
export class TokenSaver {
  #saving = Promise.resolve();
  #unreported: { readonly error: unknown } | undefined;

  constructor(readonly onTokens: (...grant: Grant) => unknown) {}

  /** Never rejects: `throwIfFailed()` reports a failure. */
  save(grant: Grant, secrets: Secrets, isRepeat = false): Promise<void> {
    const saving = this.#saving.then(async () => {
      try {
        const [{ onTokens }, [tokens, answer]] = [this, grant];
        await within(MAX_SAVING_TIME, 'onTokens', () => onTokens({ ...tokens }, { ...answer }));
      } catch (error) {
        secrets.maskCause(error);
        warnOnce(
          "oauth2RefreshToken()'s onTokens failed, so the newest refresh token is only in memory until it succeeds",
        );
        if (!isRepeat) this.#unreported = { error: typeof error === 'string' ? secrets.mask(error) : error };
        setBackgroundTimeout(
          () => this.#saving === saving && this.save(grant, secrets, true),
          RETRY_INTERVAL,
        );
      }
    });
    this.#saving = saving;
    return saving;
  }

  /** Throws a failure that no call has reported yet. */
  throwIfFailed(): void {
    const unreported = this.#unreported;
    this.#unreported = undefined;
    if (unreported) throw unreported.error;
  }
}
