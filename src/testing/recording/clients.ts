// The two kinds of client that a recording serves: reqwright, and any other that msw intercepts.
import { AsyncLocalStorage } from 'node:async_hooks';
import { bypass } from 'msw';
import { BytesBody } from '../../request/body/body.js';
import { headerPairs, listMembers } from '../../request/headers.js';
import { urlOf } from '../../request/http-request.js';
import type { HeaderPair } from '../../request/secrets/masked-message.js';
import type { Secrets } from '../../request/secrets/secrets.js';
import { decodedWhole } from '../../response/decoding/whole-decoding.js';
import { toHeaders } from '../../response/head/raw-headers.js';
import { MOCKED_REQUESTS, type MockedRequest, testHooks } from '../../transport/doubles.js';
import { codeOf } from '../../transport/failures.js';
import { reportResponse } from '../../transport/handler.js';
import { ignore, isObject, messageOf } from '../../util/values.js';
import { warnOnce } from '../../util/warnings.js';
import { type ResponseListener, sendReally } from '../real-dispatcher.js';
import { readStubResponse } from '../stub-response.js';
import { headerOf, MAX_FILE_SIZE, type RecordedRequest } from './recorded.js';

export interface Client {
  readonly secrets: Secrets | undefined;
  /** True if it is given a body with its content codings, as on the wire. */
  readonly takesCodings: boolean;
  /** Takes the answer. */
  readonly listener: ResponseListener;
  /** What msw is given. */
  readonly response: Promise<Response>;
  read(): Promise<RecordedRequest>;
  /** Is called after `read()`. */
  sendReally(listener: ResponseListener): void;
}

function decoded(
  sent: Buffer,
  headers: readonly HeaderPair[],
  transferCodings: readonly string[] = [],
): Buffer {
  const codings = [...listMembers(headerOf(headers, 'content-encoding') ?? ''), ...transferCodings];
  return (sent.length > 0 && decodedWhole(sent, codings, MAX_FILE_SIZE)) || sent;
}

/**
 * A request of reqwright's is answered past msw. That way it keeps its TLS settings when it is recorded, and gets the
 * very failure, reason phrase and cookies when it is replayed, whatever the version of msw.
 */
class OwnClient implements Client {
  readonly takesCodings = true;
  readonly listener: ResponseListener;
  readonly secrets: Secrets;
  #sent: Buffer | null = null;
  #isReleased = false;
  #stop = ignore;
  readonly response = Promise.resolve(new Response(null, { status: 204 }));

  constructor(
    private readonly mocked: MockedRequest,
    private readonly seen: Request,
  ) {
    const { handler } = mocked;
    const { lease } = handler;
    mocked.isTaken = true;
    this.listener = handler;
    this.secrets = handler.request.secrets;
    handler.lease = {
      release: (isWhole) => {
        this.#isReleased = true;
        this.#stop();
        return lease?.release(isWhole);
      },
    };
  }

  async read(): Promise<RecordedRequest> {
    const { request, body } = this.mocked.handler;
    // A stream has been read into msw.
    this.#sent = body === null || Buffer.isBuffer(body) ? body : Buffer.from(await this.seen.arrayBuffer());
    const headers = headerPairs(request.headers);
    const plain = decoded(this.#sent ?? Buffer.alloc(0), headers, request.transferCodings);
    return { method: request.method, url: urlOf(request), headers, body: plain };
  }

  sendReally(listener: ResponseListener): void {
    if (this.#isReleased) return;
    const [{ real, handler }, sent] = [this.mocked, this.#sent];
    const { transferCodings } = handler.request;
    // A body with a transfer coding is framed only if it is streamed.
    const body =
      sent && transferCodings
        ? (async function* () {
            yield sent;
          })()
        : sent;
    const request = { ...handler.request, body: sent ? new BytesBody(sent, undefined) : undefined };
    this.#stop = sendReally(real, request, body, listener);
  }
}

/** Any other request is answered with a `Response`, and recorded by way of fetch. */
class OtherClient implements Client, ResponseListener {
  readonly takesCodings = false;
  readonly secrets = undefined;
  readonly listener = this;
  readonly #controller = new AbortController();
  #body: ReadableStreamDefaultController<Uint8Array> | undefined;
  #respond: (response: Response) => void = ignore;
  readonly response = new Promise<Response>((resolve) => {
    this.#respond = resolve;
  });

  constructor(private readonly seen: Request) {}

  async read(): Promise<RecordedRequest> {
    const { method, url } = this.seen;
    const headers = [...this.seen.headers];
    return {
      method,
      url,
      headers,
      body: decoded(Buffer.from(await this.seen.clone().arrayBuffer()), headers),
    };
  }

  sendReally(listener: ResponseListener): void {
    const signal = AbortSignal.any([this.seen.signal, this.#controller.signal]);
    const send = async () => {
      const { head, chunks } = await readStubResponse(
        await fetch(bypass(this.seen), { redirect: 'manual', signal }),
        signal,
      );
      await reportResponse(listener, head, chunks);
    };
    send().catch(
      (error) => signal.aborted || listener.onError(isObject(error) ? (error.cause ?? error) : error),
    );
  }

  onResponseStart(...[status, statusText, raw]: Parameters<ResponseListener['onResponseStart']>): void {
    const start = (body: ReadableStreamDefaultController<Uint8Array>) => {
      this.#body = body;
    };
    const body = [204, 205, 304].includes(status)
      ? null
      : new ReadableStream({ start, cancel: () => this.#controller.abort() });
    this.#respond(
      new Response(body, { status, statusText: statusText.replace(/[^ -~]/g, '?'), headers: toHeaders(raw) }),
    );
  }

  onResponseData(chunk: Buffer): boolean {
    if (!this.#controller.signal.aborted) this.#body?.enqueue(new Uint8Array(chunk));
    return true;
  }

  onResponseEnd(): void {
    if (!this.#controller.signal.aborted) this.#body?.close();
  }

  onError(error: unknown): void {
    // A network error has no room for the reason.
    if (codeOf(error) === 'INVALID_SETTINGS') warnOnce(`${this.seen.method} failed: ${messageOf(error)}`);
    this.#body?.error(error);
    this.#respond(Response.error());
  }
}

/** From now on, the main entry tells which of its requests a handler is being run for. */
export function watchOwnRequests(): void {
  testHooks[MOCKED_REQUESTS] ??= new AsyncLocalStorage();
}

export function clientOf(seen: Request): Client {
  const mocked = testHooks[MOCKED_REQUESTS]?.getStore();
  // An earlier handler may make a request of its own, in the same context.
  const { pathname, search } = new URL(seen.url);
  const isSame =
    mocked?.handler.request.method === seen.method &&
    mocked.handler.request.path.replace(/\?$/, '') === pathname + search;
  return isSame && !mocked.isTaken ? new OwnClient(mocked, seen) : new OtherClient(seen);
}
