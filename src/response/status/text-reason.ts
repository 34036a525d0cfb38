// Finds the server's own words in an error body that is plain text, XML or HTML. The words are not yet masked.

const HTML = /^\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)?<(?:!doctype html|html|head|body|title|h1)\b/is;
const ELEMENT = /<(?:[\w.-]{1,40}:)?([\w.-]{1,40})(?:\s[^<>]*)?>(?:<!\[CDATA\[([^<]*?)\]\]>|([^<]*))<\//g;
const ENTITY = /&(?:#x([\da-f]{1,5})|#(\d{1,6})|(amp|lt|gt|quot|apos));/gi;
const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
/** The elements that name the kind of error, and those that describe it, in order of preference. */
const CODES = ['code', 'errorcode', 'faultcode'];
const MESSAGES = [
  'message',
  'errormessage',
  'faultstring',
  'text',
  'description',
  'detail',
  'reason',
  'title',
  'error',
];

function textsByElement(markup: string): Map<string, string> {
  const texts = new Map<string, string>();
  for (const [, element = '', literal, escaped = ''] of markup.matchAll(ELEMENT)) {
    const name = element.toLowerCase().replace(/[_-]/g, '');
    const text =
      literal ??
      escaped.replace(ENTITY, (_, hex, decimal, entity) =>
        entity
          ? (ENTITIES[entity.toLowerCase()] as string)
          : String.fromCodePoint(decimal ?? Number.parseInt(hex, 16)),
      );
    if (text.trim() !== '' && !texts.has(name)) texts.set(name, text.trim());
  }
  return texts;
}

/** `essence` is the media type, or empty. In a body that `isCut`, the last word may be half of a secret. */
export function phraseInText(text: string, essence: string, isCut: boolean): string | undefined {
  const isMarkup = /^\s*</.test(text) && (essence !== 'text/plain' || text.includes('</'));
  if (isMarkup && /^$|[/+]xml$|^text\/(?:html|plain)$/.test(essence)) {
    const texts = textsByElement(text);
    if (essence === 'text/html' || HTML.test(text)) return texts.get('title');
    const first = (names: readonly string[]) => names.map((name) => texts.get(name)).find(Boolean) ?? [];
    return [first(CODES), first(MESSAGES)].flat().join(': ') || undefined;
  }
  // Express sends a line of plain text as `text/html`.
  if (!['', 'text/plain', 'text/html'].includes(essence)) return undefined;
  // What follows the first line is mostly a stack trace.
  const [, line = '', lineEnd] = /^\s*([^\r\n]*)([\r\n])?/.exec(text) ?? [];
  const isText =
    !/[\0-\x08\ufffd]/.test(line.slice(0, 1000)) && !(essence === 'text/html' && line.includes('<'));
  return (
    (isText && (isCut && !lineEnd ? line.slice(0, line.lastIndexOf(' ') + 1) : line).trim()) || undefined
  );
}
