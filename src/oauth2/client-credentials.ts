import type { TokenProvider } from '../call/hooks.js';
import { TokenKeeper } from './token-keeper.js';
import { type OAuth2Options, tokenRequest, warnOfOptions } from './token-request.js';
import { answerTo } from './token-response.js';

/** Options of `oauth2ClientCredentials()`. */
export interface OAuth2ClientCredentialsOptions<Values = Record<string, string>>
  extends OAuth2Options<Values> {
  /** The client's secret. */
  readonly clientSecret: string;
}

/**
 * A provider for `bearerAuth()` that gets tokens by OAuth 2's client credentials grant. It renews a token when a
 * tenth of its lifetime is left, 30 s at most, and calls that need one at the same time share one request.
 */
export function oauth2ClientCredentials<Values = Record<string, string>>(
  options: OAuth2ClientCredentialsOptions<Values>,
): TokenProvider {
  warnOfOptions('oauth2ClientCredentials()', options);
  const request = tokenRequest(options);
  const keeper: TokenKeeper = new TokenKeeper(request, async (signal) => {
    const answer = await answerTo(request.signal(signal).send());
    keeper.keep(answer.token());
  });
  return (context) => keeper.provide(context);
}
