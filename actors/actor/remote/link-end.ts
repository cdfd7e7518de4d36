import type { ScopeNode } from '../../../core/index.js';
import type { Message, Outcome, Sealed } from '../message.js';
import type { Op } from './frame.js';

export type Expectation = (outcome: Outcome, value: unknown) => void;

/** One end of a link, as its refs and senders use it. */
export interface LinkEnd {
  readonly scope: ScopeNode;
  /** Whether this is the dispatcher's end. */
  readonly isHome: boolean;
  /** Messages from the other end that owe it a receipt, by their number there. */
  readonly incoming: Map<number, Message>;
  /** Throws if a value cannot cross. */
  send(op: Op, id: number, ...values: unknown[]): void;
  sendSealed(sealed: Sealed): void;
  /** Waits for the receipt of the message with that number. */
  expect(number: number, expectation: Expectation): void;
  /** Waits for the answer to a request that is no message, and returns the number that it goes by. */
  expectOwn(expectation: Expectation): number;
}
