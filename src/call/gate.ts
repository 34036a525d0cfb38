import type { Ticket } from '../load-control/queue.js';
import type { ResponseHead } from '../response/head/head.js';
import type { ReceivedResponse } from '../response/response.js';

/** What a request is about to do: open a connection, or go out on one. */
export type Step = 'connect' | 'send';

/** How a request ended. A streamed response ends here at its head. */
export type Outcome = { readonly response: ReceivedResponse } | { readonly error: unknown };

/** What made a request fail: the caller's own code, or the loss of a connection, which others may have shared. */
export type Culprit = 'caller' | { readonly connection: object };

/**
 * A condition that one request has to meet as it leaves, such as a limiter's permit or a closed circuit.
 * `exchange/admission.ts` calls these methods, in this order, and goes round again if the request has to queue anew.
 */
export interface Gate {
  /** Gives a promise if the request has to wait its turn, and is then called again. Throws to refuse the request. */
  enter(ticket: Ticket): Promise<unknown> | undefined;
  /** The milliseconds until the request may take this step; `Infinity` if it has to leave and enter again. */
  delay(step: Step): number;
  /** No gate has asked for a delay, so the request takes the step now. */
  claim(step: Step): void;
  onHead?(head: ResponseHead): void;
  /** Gives back whatever the request holds. */
  leave(): void;
  /** Is called once, before any other request can be admitted. What it throws fails the call. */
  onOutcome?(outcome: Outcome, culprit: Culprit | undefined): void;
}
