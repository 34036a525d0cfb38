import type { ClientHttp2Session } from 'node:http2';

const MIB = 1024 * 1024;
/** Node's 64 KiB would hold a download to a few MB/s over a distance. */
export const INITIAL_WINDOW = MIB;
const MAX_WINDOW = 16 * MIB;
/** For all streams together. Each can fill its window, whether or not anybody reads it. */
const MAX_BUFFERED = 64 * MIB;
export const SESSION_WINDOW = 2 * MAX_WINDOW;
const GROWTH = 4;

/** How far one stream's reader has come since the window was last judged. */
export interface ReadPace {
  bytes: number;
  since: number;
}

/**
 * How much a server may send on a stream ahead of its reader (RFC 9113 section 6.9). It grows while a reader takes
 * a window in a few round trips, which shows that the window is what holds it back. Node can set it only for all
 * streams at once, so it shrinks again when that stream ends, and as more streams share the connection.
 */
export class ReceiveWindow {
  #wanted = INITIAL_WINDOW;
  #announced = INITIAL_WINDOW;
  #streams = 0;
  readonly #fastReaders = new Set<ReadPace>();

  constructor(private readonly session: ClientHttp2Session) {
    session.on('localSettings', () => this.#announce());
  }

  onStreamStart(): void {
    this.#streams++;
    if (this.#announced > INITIAL_WINDOW) this.#announce();
  }

  onRead(pace: ReadPace, bytes: number, roundTrip: number): void {
    pace.bytes += bytes;
    if (pace.bytes < this.#announced * 0.75) return;
    const now = performance.now();
    if (now - pace.since < 3 * roundTrip) {
      this.#fastReaders.add(pace);
      this.#wanted = Math.min(this.#announced * GROWTH, MAX_WINDOW);
      this.#announce();
    }
    pace.bytes = 0;
    pace.since = now;
  }

  onStreamEnd(pace: ReadPace): void {
    this.#streams--;
    if (!this.#fastReaders.delete(pace) || this.#fastReaders.size > 0) return;
    this.#wanted = INITIAL_WINDOW;
    this.#announce();
  }

  #announce(): void {
    const share = Math.floor(MAX_BUFFERED / MIB / Math.max(this.#streams, 1)) * MIB;
    const size = Math.max(Math.min(this.#wanted, share), INITIAL_WINDOW);
    const { session } = this;
    if (size === this.#announced || session.destroyed || session.pendingSettingsAck) return;
    this.#announced = size;
    session.settings({ initialWindowSize: size });
  }
}
