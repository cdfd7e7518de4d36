/** What a child process is given besides its standard streams, by number. */
export const Descriptor = {
  /** A socket for offers and control. */
  Orders: 3,
  /** A socket that the child writes to and waits for, so that what it has reported survives its crash. */
  Reports: 4,
  /** A socket that carries nothing, and closes when the parent dies. */
  Lifeline: 5,
  Tickets: 6,
} as const;
