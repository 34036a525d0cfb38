import type { Build } from '../call/run.js';
import type { Settings } from '../call/settings.js';
import { throwIfAborted } from '../call/signals.js';
import { charsetLabelOf, isGarbled } from '../response/decoding/charset.js';
import { parseJson, undecodable, validate } from '../response/decoding/json.js';
import type { ResponseHead } from '../response/head/head.js';
import type { Schema } from '../results/responses.js';
import { makeCall } from '../stages/pipeline.js';
import { checkOptions, LIMIT } from '../util/values.js';
import { DEFAULT_MAX_ITEM, LineSplitter } from './lines.js';
import { withProblems, withReaderStack } from './terminal.js';
import { utf8Chunks } from './utf8-chunks.js';

/** Options of `ndjson()`. */
export interface NdjsonOptions {
  /** The most bytes in one line. Default: 16 MiB. */
  readonly maxLineSize?: number | undefined;
}

const BLANK = Symbol('blank');

function parseLine(line: Buffer, name: string, head: ResponseHead): unknown {
  const text = line.toString();
  if (isGarbled(text, line)) throw undecodable(head, name, 'JSON', 'it is not valid UTF-8', text);
  return text.trim() === '' ? BLANK : parseJson(text, name, head);
}

export async function* readNdjson<Value>(
  settings: Settings,
  build: Build,
  schema: Schema<Value> | undefined,
  options: NdjsonOptions,
): AsyncGenerator<Value, void, undefined> {
  const problems: string[] = [];
  const { maxLineSize = DEFAULT_MAX_ITEM } = checkOptions(
    'ndjson()',
    options,
    { maxLineSize: LIMIT },
    problems,
  );
  const response = await makeCall(settings, withProblems(build, problems), 'streamed');
  const head = response.head();
  const lines = new LineSplitter(head, maxLineSize);

  async function* batches(): AsyncGenerator<Iterable<Buffer>> {
    const label = charsetLabelOf(response.header('content-type'));
    for await (const chunk of utf8Chunks(response.body, label)) yield lines.split(chunk);
    yield [lines.rest()];
  }

  try {
    for await (const batch of batches()) {
      for (const line of batch) {
        throwIfAborted(settings.signals, head.request);
        const name = `line ${lines.lineNumber}`;
        const value = parseLine(line, name, head);
        if (value !== BLANK) yield schema ? await validate(schema, value, name, head) : (value as Value);
      }
    }
  } catch (error) {
    throw withReaderStack(error);
  } finally {
    await response.discard();
  }
}
