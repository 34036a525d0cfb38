import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { load } from '../../runtime/load.js';
import { afterPoll } from '../../runtime/timers.js';

const TICK = 1000;
// A quiet stream that nothing new has joined, as of events, is checked this seldom. Servers punish a flood of PINGs.
const QUIET_TICKS = 15;
const MIN_GRACE = 50;
/** Past the default `total`, so that a server which is only busy has as long as over HTTP/1.1. */
const DEAD_AFTER_TICKS = 60;

/**
 * Tells a silent connection from a slow server, by PING (RFC 9113 section 6.7). Over HTTP/1.1 a timeout closes its
 * connection; here the connection would live on and swallow every later request. Its timers are real ones, as fake
 * ones would run ahead of the network.
 */
export class Liveness {
  /** While `doubted`, new requests wait for the PING's answer. Once `silent`, they go elsewhere. */
  state: 'alive' | 'doubted' | 'silent' = 'alive';
  /** The shortest round trip so far, in milliseconds. */
  roundTrip = Infinity;
  #ticker: NodeJS.Timeout | undefined;
  #grace: NodeJS.Timeout | undefined;
  #bytesAtTick = 0;
  #quietTicks = 0;
  #hasNewRequest = false;
  #isPinging = false;
  #heardAt = performance.now();

  constructor(
    private readonly session: ClientHttp2Session,
    private readonly socket: Socket,
    private readonly hasStreams: () => boolean,
    /** A PING waits behind an upload, for as long as the server takes to read it. */
    private readonly hasUploads: () => boolean,
    private readonly onChange: () => void,
    private readonly onDead: () => void,
  ) {
    const startedAt = this.#heardAt;
    session.once('localSettings', () => {
      this.roundTrip = Math.min(this.roundTrip, performance.now() - startedAt);
    });
  }

  onRequest(): void {
    this.#hasNewRequest = true;
    this.#ticker ??= load
      .timers()
      .setInterval(() => afterPoll(() => this.#tick()), TICK)
      .unref();
  }

  /** A stream has got something from the server. */
  onHeard(): void {
    this.#heardAt = performance.now();
  }

  /** A stream was given up, maybe for a timeout. If the connection has been quiet, its retry must not follow blindly. */
  onCancel(): void {
    if (this.state !== 'alive' || performance.now() - this.#heardAt < MIN_GRACE) return;
    this.state = 'doubted';
    this.#ping();
    // Requests may be waiting for it.
    this.#grace?.ref();
  }

  stop(): void {
    load.timers().clearInterval(this.#ticker);
    load.timers().clearTimeout(this.#grace);
    this.#ticker = undefined;
  }

  #tick(): void {
    if (!this.#ticker) return;
    const { bytesRead } = this.socket;
    this.#quietTicks = bytesRead === this.#bytesAtTick ? this.#quietTicks + 1 : 0;
    this.#bytesAtTick = bytesRead;
    if (this.#isPinging) {
      if (this.#quietTicks >= DEAD_AFTER_TICKS && !this.hasUploads()) this.onDead();
    } else if (this.hasStreams() && this.#quietTicks >= (this.#hasNewRequest ? 1 : QUIET_TICKS)) {
      this.#quietTicks = 0;
      this.#ping();
    }
  }

  #ping(): void {
    if (this.#isPinging || this.session.destroyed) return;
    this.#isPinging = true;
    this.#hasNewRequest = false;
    const grace = Math.max(MIN_GRACE, Number.isFinite(this.roundTrip) ? 4 * this.roundTrip : TICK);
    const onGraceOver = () => this.#isPinging && this.#enter('silent');
    this.#grace = load
      .timers()
      .setTimeout(() => afterPoll(onGraceOver), grace)
      .unref();
    this.session.ping((error, duration) => {
      this.#isPinging = false;
      load.timers().clearTimeout(this.#grace);
      if (error) return;
      this.roundTrip = Math.min(this.roundTrip, duration);
      this.onHeard();
      this.#enter('alive');
    });
  }

  #enter(state: Liveness['state']): void {
    if (state === this.state) return;
    this.state = state;
    this.onChange();
  }
}
