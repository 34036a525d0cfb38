import type { TokenProvider } from '../call/hooks.js';
import type { OAuth2Options } from './options.js';
import { savedTokenIn, warnOfOptions } from './options.js';
import { TokenKeeper } from './token-keeper.js';
import { tokenRequest } from './token-request.js';
import { answerTo } from './token-response.js';

/** Options of `oauth2ClientCredentials()`. */
export interface OAuth2ClientCredentialsOptions<Values = Record<string, string>>
  extends OAuth2Options<Values> {
  /** The client's secret. */
  readonly clientSecret: string;
}

/** Options of `oauth2ClientCredentials()` for a client that signs a JWT, and has no secret. */
export interface OAuth2ClientAssertionOptions<Values = Record<string, string>> extends OAuth2Options<Values> {
  /** Gives a signed JWT for each token request (RFC 7523). */
  readonly clientAssertion: NonNullable<OAuth2Options['clientAssertion']>;
}

/**
 * A provider for `bearerAuth()` that gets tokens by OAuth 2's client credentials grant. It renews a token when a
 * tenth of its lifetime is left, 30 s at most, and calls that need one at the same time share one request.
 */
export function oauth2ClientCredentials<Values = Record<string, string>>(
  options: OAuth2ClientCredentialsOptions<Values> | OAuth2ClientAssertionOptions<Values>,
): TokenProvider {
  warnOfOptions('oauth2ClientCredentials()', options);
  const { isFinal } = options;
  const request = tokenRequest(options);
  const keeper: TokenKeeper = new TokenKeeper(request, savedTokenIn(options), async (signal) => {
    const answer = await answerTo(request.signal(signal).send());
    try {
      keeper.keep(answer.token());
    } catch (error) {
      await answer.markIfFinal(error, isFinal);
      throw error;
    }
  });
  return (context) => keeper.provide(context);
}
