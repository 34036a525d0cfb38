import type { Call } from '../call/call.js';
import type { ExchangeMessage, ExchangeRecord } from '../call/exchange-record.js';
import { type Body, reported } from '../request/body/body.js';
import { getHeader, headerPairs, listMembers } from '../request/headers.js';
import { framedHeaders, type HttpRequest } from '../request/http-request.js';
import type { Replacer } from '../request/secrets/in-text.js';
import { type HeaderPair, maskedContent, maskedHeaders } from '../request/secrets/masked-message.js';
import { MASK } from '../request/secrets/names.js';
import { Secrets, subjectOf } from '../request/secrets/secrets.js';
import { codingsOf } from '../response/decoding/content-decoding.js';
import type { ResponseHead } from '../response/head/head.js';
import { lowerCasePairs } from '../response/head/raw-headers.js';
import { isRequestError, oneLine } from '../results/errors.js';
import { steadyNow } from '../runtime/timers.js';
import type { Wire } from '../transport/handler.js';
import { messageOf } from '../util/values.js';
import { warnOnce } from '../util/warnings.js';

const MAX_SHOWN = 16 * 1024;
/** Masking cannot match a secret that is cut off, so extra bytes are captured and this many at the end are hidden. */
const MASKING_MARGIN = 2048;
const STARTS_AS_UTF16 = /^(?:\xff\xfe|\xfe\xff|\0?(?:[^\0]\0){3})/;

class BodyStart {
  readonly #chunks: Buffer[] = [];
  #room = MAX_SHOWN + 2 * MASKING_MARGIN;

  readonly write = (chunk: Buffer): void => {
    if (this.#room <= 0) return;
    this.#chunks.push(Buffer.from(chunk.subarray(0, this.#room)));
    this.#room -= chunk.length;
  };

  masked(replacer: Replacer): Omit<ExchangeMessage, 'headers'> {
    const bytes = Buffer.concat(this.#chunks);
    // Masking cannot read UTF-16.
    if (STARTS_AS_UTF16.test(bytes.toString('latin1', 0, 8))) return {};
    const masked = maskedContent(bytes, replacer);
    const end = Math.min(masked.length - (this.#room <= 0 ? MASKING_MARGIN : 0), MAX_SHOWN);
    if (end === masked.length) return end === 0 ? {} : { body: masked.toString() };
    return { body: masked.toString('utf8', 0, end).replace(/\ufffd$/, ''), truncated: true };
  }
}

function asRecord(headers: readonly HeaderPair[]): Record<string, string> {
  const joined = new Map<string, string>();
  for (const [name, value] of headers)
    joined.set(name, joined.has(name) ? `${joined.get(name)}, ${value}` : value);
  return Object.fromEntries(joined);
}

function errorOf(error: unknown, replacer: Replacer): NonNullable<ExchangeRecord['error']> {
  if (!isRequestError(error)) return { message: oneLine(replacer.rest?.(messageOf(error)) ?? '') };
  const { code, message } = error;
  return { code, ...(code === 'NETWORK' && { systemCode: error.systemCode }), message };
}

interface Ending {
  readonly request: HttpRequest;
  readonly head: ResponseHead | undefined;
  readonly error: unknown;
  readonly wire: Wire | undefined;
  readonly connectedAt: number | undefined;
}

/** Makes the records of one exchange for the listeners of `onExchange()`. */
export class ExchangeRecorder {
  /** True while the request waits in a limiter's or a pool's queue. An exchange that ends there is not reported. */
  isQueued = false;
  readonly #startedAt = steadyNow();
  readonly #attempt: number;
  #sent: BodyStart | undefined;
  readonly #received: BodyStart | undefined;

  constructor(private readonly call: Call) {
    this.#attempt = call.log.attempts;
    if (call.settings.exchangeListeners.some(({ bodies }) => bodies)) this.#received = new BodyStart();
  }

  /** Receives the response's decoded body. The callback is `undefined` if no listener wants bodies. */
  get onDecoded(): ((chunk: Buffer) => void) | undefined {
    return this.#received?.write;
  }

  /** Captures the start of a request's body, and returns the body to send. A stream is captured as it is read. */
  watch({ body, headers }: HttpRequest): Body | undefined {
    const codings = listMembers(getHeader(headers, 'content-encoding') ?? '');
    // Compressed bytes could hold a secret that masking cannot see.
    if (!body || !this.#received || codings.length > (body.uncompressed ? 1 : 0)) return body;
    this.#sent = new BodyStart();
    const { write } = this.#sent;
    const { bytes } = body.uncompressed ?? body;
    if (bytes) {
      write(bytes);
      return body;
    }
    // A compressed multipart stream is not captured, because `open()` omits the field names that masking needs.
    if (body.uncompressed?.parts) return body;
    const open: Body['open'] = (addCleanup) =>
      body.uncompressed ? body.open(addCleanup, write) : reported(body.open(addCleanup), write);
    return { ...body, open };
  }

  /** Returns the function that notifies the listeners, which must not run inside the transport's callbacks. */
  end(ending: Ending): () => void {
    const endedAt = steadyNow();
    return () => {
      for (const { listener, bodies } of this.isQueued ? [] : this.call.settings.exchangeListeners) {
        (async () => listener(this.#record(ending, endedAt, bodies)))().catch((error: unknown) =>
          warnOnce(
            `a listener of onExchange() failed: ${ending.request.secrets.quote(messageOf(error), 200)}`,
          ),
        );
      }
    };
  }

  #record(
    { request, head, error, wire, connectedAt }: Ending,
    endedAt: number,
    bodies: boolean,
  ): ExchangeRecord {
    const { secrets } = request;
    const raw = head?.rawHeaders ?? [];
    const received = lowerCasePairs(raw);
    const isCoded = !this.call.settings.decompresses && codingsOf(raw) !== undefined;
    const [sentBody, receivedBody] = bodies ? [this.#sent, isCoded ? undefined : this.#received] : [];

    // Secrets found here go into a separate set, so that adding a listener does not change any error message.
    const own = new Secrets(secrets.names, request.origin, undefined);
    const noting = own.noting();
    maskedHeaders(received, noting);
    for (const body of [sentBody, receivedBody]) body?.masked(noting);
    const rest = (text: string) => own.mask(secrets.mask(text));
    const replacer = { names: secrets.names, secret: () => MASK, rest };
    const message = (headers: readonly HeaderPair[], body: BodyStart | undefined) => ({
      headers: asRecord(maskedHeaders(headers, replacer).map(([name, value]) => [rest(name), value])),
      ...body?.masked(replacer),
    });

    const since = (time: number | undefined) => time && time - this.#startedAt;
    return {
      request: { ...subjectOf(request), ...message(headerPairs(framedHeaders(request)), sentBody) },
      ...(head && {
        response: {
          status: head.status,
          statusText: rest(head.statusText),
          ...message(received, receivedBody),
        },
      }),
      ...(error !== undefined && { error: errorOf(error, replacer) }),
      attempt: this.#attempt,
      timings: {
        connected: since(connectedAt),
        headers: since(head?.arrivedAt),
        total: endedAt - this.#startedAt,
      },
      ...(wire && { protocol: `HTTP/${wire.version}` as const, peer: { ...wire.peer } }),
    };
  }
}
