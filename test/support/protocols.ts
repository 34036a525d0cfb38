import { inject } from 'vitest';
import { ca, loopback } from './certificates.js';

const PROTOCOLS = {
  'HTTP/1.1': { name: 'http', server: {}, client: undefined },
  HTTPS: { name: 'https', server: { tls: loopback }, client: { tls: { ca } } },
  'HTTP/2': { name: 'http2', server: { tls: loopback, h2: {} }, client: { tls: { ca }, http2: true } },
};

/** What `serve()`, `http` and `newPool()` speak by default. vitest.config.ts runs some suites once for each. */
export const protocol = PROTOCOLS[inject('protocol') ?? 'HTTP/1.1'];
export const isHttp2 = protocol === PROTOCOLS['HTTP/2'];
