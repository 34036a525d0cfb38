import type { Wire, WireHandler } from './wire.js';

/** A version of HTTP, spoken on one socket. */
export interface Protocol {
  /** How many requests it can carry at once. 0 once it takes no more. */
  readonly capacity: number;
  /** True if the answer may have come before the last of its request went out. */
  readonly isWriting?: boolean;
  dispatch(wire: Wire, handler: WireHandler): void;
  /** A request has ended, and `active` remain. Returns false if the connection has to close. */
  onRelease(reusable: boolean, active: number): boolean;
  destroy(error: Error): void;
}
