// Where APIs say that a job can be asked about, and how Azure says that a job has ended.
import { forbidsBody } from '../../request/framing.js';
import { tryParseUrl } from '../../request/url.js';
import { escapeRawUrl } from '../../response/head/raw-headers.js';
import type { InMemoryResponse } from '../../response/response.js';
import { statusError } from '../../response/status/status-error.js';
import { isRecord } from '../../util/values.js';

/** These name an address that always answers 200, with the job's `status` in the body. */
const STATUS_HEADERS = ['operation-location', 'azure-asyncoperation'];
/** Azure's guidelines have `Succeeded`, `Failed` and `Canceled`, and its services add variants. Any other state is a running one. */
const SUCCEEDED = /^(?:partially_?)?(?:succeeded|completed?)$/i;
const FAILED = /(?:failed|cancell?ed)$/i;

const hasAny = (response: InMemoryResponse, names: readonly string[]) =>
  names.some((name) => response.header(name));

/** Follows one job's responses. */
export class JobConventions {
  /** The headers that may name the next address, best first. Once one has been seen, those after it no longer count. */
  #headers: readonly string[];
  #isFirst = true;
  /** The last status address that a response has named. */
  #statusUrl: string | undefined;
  #isAtStatusAddress = false;

  /** `Location` answers 202 until the end, which suits the default rule. A user's `until` reads the state from a body. */
  constructor(private readonly hasOwnUntil: boolean) {
    const named = hasOwnUntil ? ['operation-location', 'location'] : ['location', 'operation-location'];
    // FHIR names the job in `Content-Location`.
    this.#headers = [...named, 'azure-asyncoperation', 'content-location'];
  }

  /** The default for `until`. Throws if the job has failed. */
  hasEnded(response: InMemoryResponse): boolean {
    const state =
      this.#isAtStatusAddress && response.ok && !response.redirected ? stateIn(response) : undefined;
    if (state === undefined)
      return response.status !== 202 && !(this.#isFirst && response.ok && hasAny(response, STATUS_HEADERS));
    if (!FAILED.test(state)) return SUCCEEDED.test(state);
    const error = statusError(response);
    error.message += `; the job ${/failed$/i.test(state) ? 'has failed' : 'was cancelled'}`;
    throw response.head().log.stamp(error, response.head());
  }

  /** The address that a response names, if any. */
  addressIn(response: InMemoryResponse): string | undefined {
    const name = this.#headers.find((each) => response.header(each) && this.#counts(each, response));
    if (!name) return undefined;
    this.#headers = this.#headers.slice(0, this.#headers.indexOf(name) + 1);
    return escapeRawUrl(response.header(name) as string);
  }

  /** Notes where the next request goes. `undefined` means the same place as before. */
  noteNext(response: InMemoryResponse, url: URL | 'builder' | undefined): void {
    const named = STATUS_HEADERS.flatMap((name) => response.header(name) ?? []).map(
      (text) => tryParseUrl(escapeRawUrl(text), response.url)?.href,
    );
    this.#isFirst = false;
    if (url === undefined) return;
    this.#isAtStatusAddress = url !== 'builder' && [...named, this.#statusUrl].includes(url.href);
    if (url !== 'builder' && this.#isAtStatusAddress) this.#statusUrl = url.href;
  }

  /** On a response other than a 202, `Location` and `Content-Location` mostly name the resource and not the job. */
  #counts(header: string, response: InMemoryResponse): boolean {
    if (response.status === 202) return true;
    if (!this.hasOwnUntil) return STATUS_HEADERS.includes(header);
    // A user's `until` that watches a resource by GET must keep seeing that resource.
    if (header === 'azure-asyncoperation') return !forbidsBody(response.head().request.method);
    return header !== 'content-location';
  }
}

function stateIn(response: InMemoryResponse): string | undefined {
  try {
    const body = response.readJson(response.content(), undefined);
    return isRecord(body) && typeof body.status === 'string' ? body.status : undefined;
  } catch {
    return undefined;
  }
}
