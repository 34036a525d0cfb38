import type { Body } from '../request/body/body.js';
import { hashRequest } from '../request/fingerprint.js';
import { type HttpRequest, withHeader } from '../request/http-request.js';
import { subjectOf } from '../request/secrets/secrets.js';
import { RedirectError } from '../results/errors.js';
import { load } from '../runtime/load.js';

const MAX_CHAIN = 20;

/** Finds loops among pages. A cursor can be in the URL, a header or the body, so a page is known by a hash of all three. */
export class PageHistory {
  /** The last URLs, masked. */
  readonly chain: string[] = [];
  readonly #seen = new Set<string>();
  #checkSent: (() => void) | undefined;

  constructor(private readonly allowsRepeats: boolean) {}

  /** Gives the request to send. Throws if it is known to have been sent before. */
  add(request: HttpRequest): HttpRequest {
    const subject = subjectOf(request);
    if (this.chain.push(subject.url) > MAX_CHAIN) this.chain.shift();
    this.#checkSent = undefined;
    if (this.allowsRepeats) return request;

    const known = load.crypto().createHash('sha256');
    const streamed = hashRequest(known, withHeader(request, 'idempotency-key', undefined));
    const check = (fingerprint: string) => {
      if (this.#seen.has(fingerprint))
        throw new RedirectError(
          subject,
          'the pages form a loop: this one was fetched before; if that is meant, set allowRepeats',
          this.chain,
        );
      this.#seen.add(fingerprint);
    };
    const { body } = request;
    if (!body || streamed.length === 0) {
      check(known.digest('base64'));
      return request;
    }

    // A streamed body can be hashed only as it is sent, so `checkSent()` finds such a loop one request later.
    const history = this;
    const open: Body['open'] = async function* (addCleanup) {
      const sent = known.copy();
      yield* body.open(addCleanup, (chunk) => sent.update(chunk));
      history.#checkSent = () => check(sent.digest('base64'));
    };
    return { ...request, body: { ...body, open } };
  }

  /** Throws if the last request's streamed body has shown it to be one that was sent before. */
  checkSent(): void {
    this.#checkSent?.();
  }
}
