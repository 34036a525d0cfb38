import type { Build } from '../call/run.js';
import type { Scope } from '../call/scope.js';
import type { Settings } from '../call/settings.js';
import { throwIfAborted } from '../call/signals.js';
import { NDJSON_RULES, valuesOf } from '../response/items/ndjson.js';
import type { NdjsonOptions, Schema } from '../results/responses.js';
import { checkOptions } from '../util/values.js';
import { openStream, withProblems } from './terminal.js';

export async function* readNdjson<Value>(
  settings: Settings,
  build: Build,
  schema: Schema<Value> | undefined,
  given: NdjsonOptions,
  loop: Scope,
): AsyncGenerator<Value, void, undefined> {
  const problems: string[] = [];
  const options = checkOptions('ndjson()', given, NDJSON_RULES, problems);
  const response = await openStream(settings, withProblems(build, problems), loop);
  yield* valuesOf(response, schema, options, () => throwIfAborted(settings.signals, response.head().request));
}
