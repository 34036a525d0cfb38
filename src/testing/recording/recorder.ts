import { existsSync } from 'node:fs';
import type { HeaderPair } from '../../request/secrets/masked-message.js';
import type { Secrets } from '../../request/secrets/secrets.js';
import { codingsOf } from '../../response/decoding/content-decoding.js';
import { decodedWhole } from '../../response/decoding/whole-decoding.js';
import { lowerCasePairs } from '../../response/head/raw-headers.js';
import { codeOf } from '../../transport/failures.js';
import { messageOf } from '../../util/values.js';
import type { ResponseListener } from '../real-dispatcher.js';
import type { Client } from './clients.js';
import { saveHar } from './har-file.js';
import { RecordingSecrets } from './masking.js';
import { MAX_FILE_SIZE, type Recorded, type RecordedRequest, recordingError } from './recorded.js';

/** Keeps what comes of one request, as it passes it on. */
class Capture implements ResponseListener {
  request: RecordedRequest | undefined;
  size = 0;
  #head: { status: number; statusText: string; headers: HeaderPair[] } | undefined;
  readonly #chunks: Buffer[] = [];
  #ending: Recorded['ending'] = 'open';

  constructor(
    private readonly next: ResponseListener,
    readonly secrets: Secrets | undefined,
  ) {}

  onResponseStart(...head: Parameters<ResponseListener['onResponseStart']>): void {
    const [status, statusText, raw] = head;
    this.#head = { status, statusText, headers: lowerCasePairs(raw) };
    this.next.onResponseStart(...head);
  }

  onResponseData(chunk: Buffer): boolean {
    this.size += chunk.length;
    if (this.size <= MAX_FILE_SIZE) this.#chunks.push(Buffer.from(chunk));
    return this.next.onResponseData(chunk);
  }

  onResponseEnd(): void {
    this.#ending = 'whole';
    this.next.onResponseEnd();
  }

  onError(error: unknown): void {
    this.#ending = { code: codeOf(error), message: messageOf(error) };
    this.next.onError(error);
  }

  recorded(): Recorded {
    const [head, sent] = [this.#head, Buffer.concat(this.#chunks)];
    const codings = head && codingsOf(head.headers.flat());
    const body = codings && sent.length > 0 ? decodedWhole(sent, codings, MAX_FILE_SIZE) : sent;
    const response = head && { ...head, body: body ?? sent, isCoded: !body };
    return { request: this.request as RecordedRequest, response, ending: this.#ending };
  }
}

const isServed = ({ response }: Recorded) =>
  response !== undefined && response.status < 500 && ![401, 403, 429].includes(response.status);

/** Sends each request for real, and at the end writes them all. */
export class Recorder {
  readonly #captures: Capture[] = [];

  constructor(
    private readonly path: string,
    private readonly secretNames: readonly string[],
  ) {}

  async answer(client: Client): Promise<void> {
    // Its place is taken before the body is read, so that the file has the order in which requests began.
    const capture = new Capture(client.listener, client.secrets);
    this.#captures.push(capture);
    capture.request = await client.read();
    client.sendReally(capture);
  }

  async close(): Promise<void> {
    const captures = this.#captures.splice(0).filter(({ request }) => request);
    if (captures.some(({ size }) => size > MAX_FILE_SIZE))
      throw recordingError(
        this.path,
        `cannot be written: a body is larger than the limit of ${MAX_FILE_SIZE / 2 ** 20} MiB`,
      );
    const entries = captures.map((capture) => capture.recorded());
    if (existsSync(this.path) && !entries.some(isServed)) {
      // The test was left out of this run, or the network, the server or the credentials are out of order.
      if (entries.length === 0) return;
      throw recordingError(
        this.path,
        'was left as it is, because no request got an answer other than a 401, 403, 429 or 5xx; delete it to record that',
      );
    }
    const secretNames = [
      ...new Set([...this.secretNames, ...captures.flatMap(({ secrets }) => secrets?.names ?? [])]),
    ].sort();
    const secrets = new RecordingSecrets(secretNames);
    for (const [index, entry] of entries.entries()) secrets.note(entry, captures[index]?.secrets);
    await saveHar(this.path, {
      secretNames,
      entries: entries.map((entry, index) => secrets.masked(entry, captures[index]?.secrets)),
    });
  }
}
