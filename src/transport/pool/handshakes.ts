import { load } from '../../runtime/load.js';
import { afterPoll } from '../../runtime/timers.js';
import type { Connection } from '../connection.js';

/** How long requests wait for another's handshake. It is the delay of RFC 8305 between two attempts. */
const PATIENCE = 250;
/** How long a GOAWAY is taken to show a server's limit. It may only have been a reload. */
const GOAWAY_MEMORY = 5000;

/** The connections to an origin that may turn out to speak HTTP/2, and so to have room for requests that wait. */
export class Handshakes {
  /** With the timer after which one is no longer counted on. */
  readonly #pending = new Map<Connection, NodeJS.Timeout | undefined>();
  #countedOn = 0;
  /** As the last handshake showed. After a failure it is 1, so that each request finds out for itself. */
  #requestsEach = Infinity;
  #lastGoaway = { served: Infinity, at: 0 };

  constructor(private readonly onOverdue: () => void) {}

  /** How many requests they are expected to take, beside those that began them. */
  get expectedRoom(): number {
    if (this.#countedOn === 0) return 0;
    const { served, at } = this.#lastGoaway;
    return (
      this.#countedOn *
      (Math.min(this.#requestsEach, Date.now() - at < GOAWAY_MEMORY ? served : Infinity) - 1)
    );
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

  /** Returns true if the change is the end of a handshake. */
  update(connection: Connection): boolean {
    const served = connection.servedRequests;
    if (served) this.#lastGoaway = { served, at: Date.now() };
    if (this.#pending.size === 0 || !this.#pending.has(connection)) return false;
    if (connection.maxRequests === undefined && !connection.isClosed) return false;
    const timer = this.#pending.get(connection);
    if (timer) this.#countedOn--;
    load.timers().clearTimeout(timer);
    this.#pending.delete(connection);
    this.#requestsEach = Math.max(connection.maxRequests ?? 1, 1);
    return true;
  }
}
