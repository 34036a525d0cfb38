// `reqwright/recording`: an msw handler that records to a HAR file, or replays from one.

import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type HttpHandler, http } from 'msw';
import { requireOptions } from './results/invalid-options.js';
import { clientOf, watchOwnRequests } from './testing/recording/clients.js';
import { recordingError } from './testing/recording/recorded.js';
import { Recorder } from './testing/recording/recorder.js';
import { Replayer } from './testing/recording/replayer.js';
import { invalidSettings } from './transport/failures.js';
import { describe, kindOf, type Rule, TEXT } from './util/values.js';

/** Options of `openRecording()`. */
export interface RecordingOptions {
  /** `record` sends real requests and writes the file. Default: `replay` if the file exists or `CI` is set, else `record`. */
  readonly mode?: 'record' | 'replay' | undefined;
  /** More names to mask, as `secret()` takes them: for a response's fields, or for another client's requests. Default: none. */
  readonly secrets?: readonly string[] | undefined;
}

/** What `openRecording()` gives. */
export interface Recording extends AsyncDisposable {
  /** The msw handler. It takes every request that no handler before it has answered. */
  readonly handler: HttpHandler;
  /** Ends the recording. If it was recording, this writes the file, unless `save` is `false`. Default: `true`. */
  close(options?: { readonly save?: boolean | undefined }): Promise<void>;
}

const RULES = {
  mode: [(value) => value === 'record' || value === 'replay', "'record' or 'replay'"],
  secrets: [(value) => Array.isArray(value) && value.every(TEXT[0]), 'an array of names'],
} satisfies Record<keyof RecordingOptions, Rule>;

function pathOf(file: string | URL): string {
  if (kindOf(file) === 'URL') return fileURLToPath(String(file));
  if (TEXT[0](file)) return resolve(file as string);
  throw recordingError('needs', `a path or a file: URL, not ${describe(file)}`);
}

/**
 * Records requests to a HAR 1.2 file with their secrets masked, or replays them from it. Throws an
 * `InvalidRequestError` if an option is wrong, or if a file to replay is missing, corrupt or larger than 64 MiB.
 */
export function openRecording(file: string | URL, options: RecordingOptions = {}): Recording {
  const path = pathOf(file);
  const isInCi = !['', '0', 'false'].includes(process.env.CI ?? '');
  const { mode = isInCi || existsSync(path) ? 'replay' : 'record', secrets = [] } = requireOptions(
    'openRecording()',
    options,
    RULES,
  );
  const names = secrets.map((name) => name.toLowerCase());
  const source = mode === 'record' ? new Recorder(path, names) : new Replayer(path, names);
  let closing: Promise<void> | undefined;
  watchOwnRequests();

  const handler = http.all('*', ({ request }) => {
    const client = clientOf(request);
    const answering = closing
      ? Promise.reject(invalidSettings(`the recording ${path} has been closed`))
      : source.answer(client);
    return answering.then(
      () => client.response,
      (error: unknown) => {
        client.listener.onError(error);
        return Response.error();
      },
    );
  });
  const close: Recording['close'] = (given) => {
    closing ??= given?.save === false ? Promise.resolve() : source.close();
    return closing;
  };
  return { handler, close, [Symbol.asyncDispose]: close };
}
