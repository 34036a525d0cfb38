import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { framedHeaders, type HttpRequest } from '../../request/http-request.js';

const CHANNELS = {
  create: channel('undici:request:create'),
  sendHeaders: channel('undici:client:sendHeaders'),
  headers: channel('undici:request:headers'),
  trailers: channel('undici:request:trailers'),
  error: channel('undici:request:error'),
};

/** Reports an HTTP/2 request on undici's channels, in the shape of undici's own, so that tracing sees it like any other. */
export class TracedRequest {
  readonly origin: string;
  readonly method: string;
  readonly path: string;
  readonly headers: string[];
  completed = false;

  constructor(request: HttpRequest, socket: Socket) {
    this.origin = request.origin;
    this.method = request.method;
    this.path = request.path;
    this.headers = [...framedHeaders(request)];
    CHANNELS.create.publish({ request: this });
    CHANNELS.sendHeaders.publish({ request: this, headers: '', socket });
  }

  /** How a tracing agent adds `traceparent`. */
  addHeader(name: string, value: string): this {
    this.headers.push(name.toLowerCase(), value);
    return this;
  }

  onResponse(statusCode: number, headers: readonly string[]): void {
    if (!CHANNELS.headers.hasSubscribers) return;
    const response = {
      statusCode,
      statusText: '',
      headers: headers.map((text) => Buffer.from(text, 'latin1')),
    };
    CHANNELS.headers.publish({ request: this, response });
  }

  end(error: Error | undefined): void {
    this.completed = true;
    if (error) CHANNELS.error.publish({ request: this, error });
    else CHANNELS.trailers.publish({ request: this, trailers: [] });
  }
}
