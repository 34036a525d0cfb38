import type { Attempt, Next } from '../../call/attempt.js';
import { handOver, unacceptedStatus } from '../../call/run.js';
import type { Settings } from '../../call/settings.js';
import type { Progress } from '../../request/body/upload.js';
import { getHeader } from '../../request/headers.js';
import type { HttpRequest } from '../../request/http-request.js';
import { canSendAgain } from '../../request/http-request.js';
import { subjectOf } from '../../request/secrets/secrets.js';
import { bodyTooLarge } from '../../response/body/body-sink.js';
import { undecodable } from '../../response/decoding/json.js';
import type { StreamingResponse } from '../../response/streaming-response.js';
import { belongsToFinishedCall } from '../../results/error-stacks.js';
import { isRequestError, NetworkError } from '../../results/errors.js';
import { steadyNow } from '../../runtime/timers.js';
import { pipeline } from '../../stages/pipeline.js';
import { Retries } from '../../stages/retry/retries.js';
import type { PartialFile } from './partial-file.js';
import { askingForRest, decodedLengthOf, lengthIfRest, type Resumption, resumptionOf } from './resumption.js';

/** Fetches a body into a file, over as many requests as `retry()` allows. */
export class Transfer {
  readonly #send: Next;
  readonly #retries: Retries;
  #resumption: Resumption | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly attempt: Attempt,
    private readonly file: PartialFile,
    private readonly onDisk: <Value>(work: Promise<Value>) => Promise<Value>,
    private readonly onProgress: ((progress: Progress) => void) | undefined,
  ) {
    this.#send = pipeline(settings);
    this.#retries = new Retries(attempt.call.request, settings.retry ?? { limit: 0 });
  }

  async run(): Promise<StreamingResponse> {
    const { request, scope } = this.attempt.call;
    for (;;) {
      const { response, total } = await this.#open();
      if (!response.ok) return response;
      try {
        await this.#save(response, total);
        return response;
      } catch (error) {
        await response.discard();
        const isOurs =
          !scope.isOver &&
          isRequestError(error) &&
          !belongsToFinishedCall(error) &&
          error.code !== 'INVALID_REQUEST';
        if (!isOurs) throw error;
        if (!this.#retries.isSafeToRepeat || !canSendAgain(request)) {
          this.#retries.explainUnsafe(undefined, error, this.attempt.call);
          throw error;
        }
        const waiting = this.attempt.with({ deadline: steadyNow() + this.settings.deadline - Date.now() });
        if (!(await this.#retries.waitToRetry(undefined, error, waiting))) throw error;
      }
    }
  }

  /** Gets a response whose body belongs at the end of the file, which is emptied if need be. */
  async #open(): Promise<{ response: StreamingResponse; total: number | undefined }> {
    const [{ attempt, file }, { call }, retries] = [this, this.attempt, this.#retries];
    const resumption = file.size > 0 ? this.#resumption : undefined;
    const request = resumption ? askingForRest(call.request, resumption, file.size) : call.request;
    const earlierRetries = { count: retries.count, add: () => retries.count++ };
    call.handover = { isDone: false };
    const onRewrite = (sent: HttpRequest) => retries.noteRewrite(sent);
    const terms = { earlierRetries, onRewrite };
    const response = (await this.#send(request, attempt.with(terms))) as StreamingResponse;
    handOver(response, call);

    if (resumption && (response.status === 206 || response.status === 416)) {
      const total = response.status === 206 ? lengthIfRest(response, resumption, file.size) : undefined;
      if (total !== undefined) return { response, total };
      await response.discard();
      this.#resumption = undefined;
      return this.#open();
    }
    const error = unacceptedStatus(response, call);
    if (error) throw error;
    if (response.status === 206 && getHeader(request.headers, 'range') === undefined) {
      throw undecodable(response.head(), 'the body', 'a file', 'it is a 206, but no range was asked for', '');
    }
    await this.onDisk(file.startOver());
    this.#resumption = resumptionOf(call.request, response, call.settings);
    return { response, total: decodedLengthOf(response, call.settings) };
  }

  async #save(response: StreamingResponse, total: number | undefined): Promise<void> {
    const [file, { call }] = [this.file, this.attempt];
    // Each response is held to the limit by itself, but a file can be made of several.
    const limit = call.settings.maxResponseSize ?? Infinity;
    for await (const chunk of response.body) {
      if (Math.max(file.size + chunk.length, total ?? 0) > limit) throw bodyTooLarge(response.head(), limit);
      await this.onDisk(file.append(chunk));
      this.onProgress?.({ bytes: file.size, total });
    }
    if (file.size === 0) this.onProgress?.({ bytes: 0, total });
    if (response.status === 206 && file.size !== (total ?? file.size)) {
      this.#resumption = undefined;
      throw new NetworkError(
        subjectOf(call.request),
        'RANGE_MISMATCH',
        `the file has ${file.size} of ${total} bytes`,
      );
    }
  }
}
