// Where APIs say that a job can be asked about, and how Azure says that a job has ended.

import { forbidsBody } from '../../request/framing.js';
import { tryParseUrl } from '../../request/url.js';
import { escapeRawUrl } from '../../response/head/raw-headers.js';
import type { InMemoryResponse } from '../../response/response.js';
import { statusError } from '../../response/status/status-error.js';
import { oneLine } from '../../results/errors.js';
import { isRecord } from '../../util/values.js';

/** These name a status address, which answers 200 with the job's `status` in the body. */
const STATUS_HEADERS = ['operation-location', 'azure-asyncoperation'];
/** Azure's guidelines have `Succeeded`, `Failed` and `Canceled`, and services add variants. */
const SUCCEEDED = /^(?:partially_?)?(?:succe|completed?(?:$|with)|done$|finished$)/i;
const FAILED = /(?:failed|cancell?ed)$/i;
const RUNNING = /(?:not_?started|in_?progress|queued|ing)$/i;

function stateIn(response: InMemoryResponse): string | undefined {
  try {
    const body = response.readJson(response.content(), undefined);
    return isRecord(body) && typeof body.status === 'string' ? body.status : undefined;
  } catch {
    return undefined;
  }
}

/** Follows one job's responses. For each, `hasEnded()` is asked first, and then `addressIn()` and `noteNext()`. */
export class JobConventions {
  /** Words for a timeout's message, on the last state that was read. */
  hint = '';
  /** The headers that may name the next address, best first. Once one has been seen, those after it no longer count. */
  #headers: readonly string[];
  /** Where the present request went. */
  #address: 'start' | 'other' | { readonly statusUrl: string; hasAnswered202: boolean } = 'start';

  /** `Location` answers 202 until the end, which suits the default rule. A user's `until` reads the state from a body. */
  constructor(private readonly hasOwnUntil: boolean) {
    const named = hasOwnUntil ? ['operation-location', 'location'] : ['location', 'operation-location'];
    // FHIR names the job in `Content-Location`.
    this.#headers = [...named, 'azure-asyncoperation', 'content-location'];
  }

  /** The default for `until`. Throws if the job has failed. */
  hasEnded(response: InMemoryResponse): boolean {
    const [address, state, head] = [this.#address, this.#stateIn(response), response.head()];
    if (typeof address === 'string') {
      const namesJob =
        address === 'start' && response.ok && STATUS_HEADERS.some((name) => response.header(name));
      return response.status !== 202 && !namesJob;
    }
    if (state !== undefined && FAILED.test(state)) {
      const error = statusError(response);
      error.message += `; the job ${/failed$/i.test(state) ? 'has failed' : 'was cancelled'}`;
      throw head.log.stamp(error, head);
    }
    address.hasAnswered202 ||= response.status === 202;
    if (state === undefined) return response.status !== 202;
    const quoted = head.quotesReason ? ` "${oneLine(head.request.secrets.quote(state, 40))}"` : '';
    this.hint = `; if its status${quoted} means that it has ended, say so with the option until`;
    // For Azure, any state that is not final is a running one. An address that uses 202 has its own words.
    return (
      SUCCEEDED.test(state) || (address.hasAnswered202 && response.status !== 202 && !RUNNING.test(state))
    );
  }

  /** The address that a response names, if any. */
  addressIn(response: InMemoryResponse): string | undefined {
    const name = this.#headers.find((each) => response.header(each) && this.#counts(each, response));
    if (!name) return undefined;
    this.#headers = this.#headers.slice(0, this.#headers.indexOf(name) + 1);
    return escapeRawUrl(response.header(name) as string);
  }

  /** Notes where the next request goes. `undefined` means the same place as before. */
  noteNext(response: InMemoryResponse, next: URL | 'builder' | undefined): void {
    const statusUrl = typeof next === 'object' ? next.href : undefined;
    if (typeof this.#address === 'object' && (!next || statusUrl === this.#address.statusUrl)) return;
    const isNamedBy = (name: string) => {
      const text = response.header(name);
      return text && tryParseUrl(escapeRawUrl(text), response.url)?.href === statusUrl;
    };
    this.#address =
      statusUrl && STATUS_HEADERS.some(isNamedBy) ? { statusUrl, hasAnswered202: false } : 'other';
  }

  #stateIn(response: InMemoryResponse): string | undefined {
    const isStatus = typeof this.#address === 'object' && response.ok && !response.head().request.isSeeOther;
    return isStatus ? stateIn(response) : undefined;
  }

  /** Beside a state, or on a response other than a 202, `Location` and `Content-Location` name the resource. */
  #counts(header: string, response: InMemoryResponse): boolean {
    if (!this.hasOwnUntil)
      return (
        STATUS_HEADERS.includes(header) || (response.status === 202 && this.#stateIn(response) === undefined)
      );
    if (response.status === 202) return true;
    // A user's `until` that watches a resource by GET must keep seeing that resource.
    if (header === 'azure-asyncoperation') return !forbidsBody(response.head().request.method);
    return header !== 'content-location';
  }
}
