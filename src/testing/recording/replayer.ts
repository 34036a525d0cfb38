import { CODINGS, type Coding, encoderOf } from '../../request/body/compression.js';
import type { HeaderPair } from '../../request/secrets/masked-message.js';
import { codingsOf } from '../../response/decoding/content-decoding.js';
import { invalidSettings, TransportFailure } from '../../transport/failures.js';
import type { Client } from './clients.js';
import { loadHar } from './har-file.js';
import { Matcher } from './matcher.js';
import type { RecordedResponse } from './recorded.js';

/** The response as the server sent it, as far as masking allows. A client that is not ours gets it decoded. */
function onWire({ headers: all, body, isCoded }: RecordedResponse, takesCodings: boolean) {
  let headers = all.filter(([name]) => name !== 'transfer-encoding');
  const codings = (!isCoded && codingsOf(headers.flat())) || [];
  const isRecoded = takesCodings && codings.every((coding) => CODINGS.includes(coding));
  if (!isRecoded && !isCoded) headers = headers.filter(([name]) => name !== 'content-encoding');
  const bytes =
    isRecoded && body.length > 0
      ? codings.reduce((plain, coding) => encoderOf(coding as Coding).whole(plain), body)
      : body;
  return { headers, bytes };
}

/** Answers each request from a file, and sends none. */
export class Replayer {
  readonly #matcher: Matcher;

  constructor(
    private readonly path: string,
    secretNames: readonly string[],
  ) {
    this.#matcher = new Matcher(loadHar(path), secretNames);
  }

  async answer(client: Client): Promise<void> {
    const { listener, secrets } = client;
    const entry = this.#matcher.take(await client.read(), secrets);
    if (typeof entry === 'string') throw invalidSettings(`the recording ${entry} (in ${this.path})`);
    const { request, response, ending } = entry;
    if (response) {
      const { headers, bytes } = onWire(response, client.takesCodings);
      const hasNewLength = ending === 'whole' && request.method !== 'HEAD' && response.status !== 304;
      const framed = headers.map(
        ([name, value]): HeaderPair => [
          name,
          hasNewLength && name === 'content-length' ? String(bytes.length) : value,
        ],
      );
      listener.onResponseStart(response.status, response.statusText, framed.flat(), () => {});
      if (bytes.length > 0) listener.onResponseData(Buffer.from(bytes));
    }
    if (ending === 'whole') listener.onResponseEnd();
    else if (ending !== 'open') listener.onError(new TransportFailure(ending.code, ending.message));
  }

  async close(): Promise<void> {}
}
