import {
  type CharsetDecoder,
  createCharsetDecoder,
  encodingOf,
  findByteOrderMark,
  mayBecomeByteOrderMark,
} from '../decoding/charset.js';

/** A body as UTF-8 without a byte-order mark. The mark, if there is one, overrides the charset's label. */
export async function* utf8Chunks(body: AsyncIterable<Buffer>, label: string): AsyncGenerator<Buffer> {
  let start: Buffer | undefined = Buffer.alloc(0);
  let decoder: CharsetDecoder | undefined;
  for await (let chunk of body) {
    if (start) {
      start = Buffer.concat([start, chunk]);
      if (mayBecomeByteOrderMark(start)) continue;
      const mark = findByteOrderMark(start);
      const encoding = mark?.encoding ?? encodingOf(label) ?? 'utf-8';
      if (encoding !== 'utf-8') decoder = createCharsetDecoder(encoding);
      chunk = start.subarray(mark?.bytes.length);
      start = undefined;
    }
    yield decoder ? Buffer.from(decoder.write(chunk)) : chunk;
  }
  yield start ?? Buffer.from(decoder?.end() ?? '');
}
