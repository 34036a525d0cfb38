import { load } from '../../load.js';
import { afterPoll } from '../../timers.js';
import type { Connection } from '../connection.js';

/** How long requests wait for another's handshake. It is the delay of RFC 8305 between two attempts. */
const PATIENCE = 250;

/** The connections to an origin that may turn out to speak HTTP/2, and so to have room for requests that wait. */
export class Handshakes {
  /** With the timer after which one is no longer counted on. */
  readonly #pending = new Map<Connection, NodeJS.Timeout | undefined>();
  #countedOn = 0;
  /** As the last handshake showed. After a failure it is 1, so that each request finds out for itself. */
  #requestsEach = Infinity;

  constructor(private readonly onOverdue: () => void) {}

  /** How many requests they are expected to take, beside those that began them. */
  get expectedRoom(): number {
    return this.#countedOn === 0 ? 0 : this.#countedOn * (this.#requestsEach - 1);
  }

  add(connection: Connection): void {
    if (connection.maxRequests !== undefined) return;
    const onTimer = () => {
      if (!this.#pending.get(connection)) return;
      this.#pending.set(connection, undefined);
      this.#countedOn--;
      this.onOverdue();
    };
    this.#countedOn++;
    // A real timer, so that fake ones cannot leave requests waiting.
    this.#pending.set(
      connection,
      load
        .timers()
        .setTimeout(() => afterPoll(onTimer), PATIENCE)
        .unref(),
    );
  }

  update(connection: Connection): void {
    if (this.#pending.size === 0 || !this.#pending.has(connection)) return;
    if (connection.maxRequests === undefined && !connection.isClosed) return;
    const timer = this.#pending.get(connection);
    if (timer) this.#countedOn--;
    load.timers().clearTimeout(timer);
    this.#pending.delete(connection);
    this.#requestsEach = Math.max(connection.maxRequests ?? 1, 1);
  }
}
