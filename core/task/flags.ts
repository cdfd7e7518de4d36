/** The bits of a task's `flags`. */
export const Flag = {
  Shield: 1,
  Daemon: 2,
  /** Has a place among its owner's children. */
  Attached: 4,
  /** Somebody has asked for the outcome. */
  Observed: 8,
  /** A combinator answers for the fault, so the owner does not. */
  Claimed: 16,
  /** Its watchers have been told of the end. */
  Announced: 32,
  /** Ended within the call that made it. */
  Refused: 64,
  /** Its body has received an item from a channel, and then another. */
  Received: 128,
  ReceivedAgain: 256,
  /** Was asked to stop with no grace. */
  Killed: 512,
  /** Is our own machinery, so a simulation's reports show only its fault, and the tasks below it. */
  Housekeeping: 1024,
  /** Holds one of the `maxQueue` places. */
  Counted: 2048,
} as const;
