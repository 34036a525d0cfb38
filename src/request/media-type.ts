import type { MIMEType } from 'node:util';
import { load } from '../runtime/load.js';
import { remember } from '../util/values.js';

export interface MediaType {
  /** The type and subtype in lower case; empty if there is no valid one. */
  readonly essence: string;
  readonly charset: string | undefined;
}

const NONE: MediaType = { essence: '', charset: undefined };
const MEMBER = /(?:"(?:[^"\\]|\\.)*"?|[^",])+/g;

const MAX_CACHED = 64;
const MAX_CACHED_LENGTH = 100;
const cached = new Map<string, MediaType>();

function parse(text: string): MIMEType | undefined {
  const { MIMEType } = load.util();
  try {
    // Node's parser takes quadratic time over a long run of spaces.
    return new MIMEType(text.replace(/[ \t]{2,}/g, ' '));
  } catch {
    return undefined;
  }
}

/** The Fetch standard's "extract a MIME type": of several the last wins, and keeps an earlier charset of its kind. */
function extract(contentType: string): MediaType {
  let found = NONE;
  let firstCharset: string | undefined;
  for (const [member] of contentType.matchAll(MEMBER)) {
    const type = member.includes('/') ? parse(member) : undefined;
    if (!type || type.essence === '*/*') continue;
    const charset = type.params.get('charset') ?? undefined;
    if (type.essence !== found.essence) firstCharset = charset;
    found = { essence: type.essence, charset: charset ?? firstCharset };
  }
  return found;
}

/** Reads the value of a `content-type`, with its lines joined by commas. */
export function mediaTypeOf(contentType: string | undefined): MediaType {
  if (contentType === undefined) return NONE;
  let type = cached.get(contentType);
  if (!type) {
    type = extract(contentType);
    if (contentType.length <= MAX_CACHED_LENGTH) remember(cached, contentType, type, MAX_CACHED);
  }
  return type;
}
