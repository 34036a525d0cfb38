import type { NdjsonOptions, Schema } from '../../results/responses.js';
import { ignore, LIMIT } from '../../util/values.js';
import { charsetLabelOf, isGarbled } from '../decoding/charset.js';
import { parseJson, undecodable, validate } from '../decoding/json.js';
import type { ResponseHead } from '../head/head.js';
import { DEFAULT_MAX_ITEM, LineSplitter } from './lines.js';
import type { ItemSource } from './source.js';
import { withReaderStack } from './source.js';
import { utf8Chunks } from './utf8-chunks.js';

export const NDJSON_RULES = { maxLineSize: LIMIT };

const BLANK = Symbol('blank');

function parseLine(line: Buffer, name: string, head: ResponseHead): unknown {
  const text = line.toString();
  if (isGarbled(text, line)) throw undecodable(head, name, 'JSON', 'it is not valid UTF-8', text);
  return text.trim() === '' ? BLANK : parseJson(text, name, head);
}

/** `beforeItem` can end the loop by throwing, also while lines that have arrived are still unread. */
export async function* valuesOf<Value>(
  response: ItemSource,
  schema: Schema<Value> | undefined,
  { maxLineSize = DEFAULT_MAX_ITEM }: NdjsonOptions,
  beforeItem: () => void = ignore,
): AsyncGenerator<Value, void, undefined> {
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
        beforeItem();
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
