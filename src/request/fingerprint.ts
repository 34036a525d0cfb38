import type { Hash, Hmac } from 'node:crypto';
import type { Body } from './body/body.js';
import { type HttpRequest, urlOf } from './http-request.js';

/**
 * Adds to a hash what tells a request from another: not a multipart boundary, which is new each time, and not
 * compression. Gives the parts of the body that it could not add, as they are not in memory.
 */
export function hashRequest(hash: Hash | Hmac, request: HttpRequest): Body[] {
  const body = request.body?.uncompressed ?? request.body;
  const head = JSON.stringify([request.method, urlOf(request), request.headers]);
  hash.update(head.replace(/; boundary=[\w-]+/, ''));
  if (!body) return [];
  const parts = body.parts ?? [{ head: '', content: body }];
  for (const { head, content } of parts)
    hash.update(`\n${head}\n${content.length}\n`).update(content.bytes ?? '');
  return parts.flatMap(({ content }) => (content.bytes ? [] : [content]));
}
