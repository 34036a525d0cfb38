// What `onExchange()` tells its listener.
import type { Timings } from '../results/responses.js';

/** The headers and body of a request or a response, with secrets masked. */
export interface ExchangeMessage {
  /** By lower-case name. The lines of a repeated header are joined with commas. */
  readonly headers: Record<string, string>;
  /** With the option `bodies`, the first 16 KiB as UTF-8 text. Absent if it is empty, or is not decompressed. */
  readonly body?: string;
  /** `true` if `body` is only the start. Default: absent. */
  readonly truncated?: true;
}

/** One request on the wire and what came of it, as plain data with secrets masked. */
export interface ExchangeRecord {
  /** The request as it was sent, with its credentials and cookies added. */
  readonly request: { readonly method: string; readonly url: string } & ExchangeMessage;
  /** The response, of any status. Absent if none came. */
  readonly response?: { readonly status: number; readonly statusText: string } & ExchangeMessage;
  /** Why the request or the response's body broke off. `code` is absent if your own code threw. */
  readonly error?: { readonly code?: string; readonly systemCode?: string; readonly message: string };
  /** The attempt of its call that it belongs to, from 1. */
  readonly attempt: number;
  /** Milliseconds from when this request asked for a connection. */
  readonly timings: Timings;
  /** The version of HTTP. It is absent if reqwright made no connection, as under msw or with `dispatcher()`. */
  readonly protocol?: 'HTTP/1.1' | 'HTTP/2';
  /** The other end of the socket, which is the proxy if there is one. Absent where `protocol` is. */
  readonly peer?: { readonly address: string; readonly port?: number };
}

/** Is called when an exchange has ended. The call neither waits for it nor fails by it. */
export type ExchangeListener = (record: ExchangeRecord) => unknown;

/** Options of `onExchange()`. */
export interface ExchangeOptions {
  /** Adds the first 16 KiB of both bodies to each record. Default: `false`. */
  readonly bodies?: boolean | undefined;
}

export interface ExchangeListening {
  readonly listener: ExchangeListener;
  readonly bodies: boolean;
}
