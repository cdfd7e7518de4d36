/** The exit codes. Scripts rely on them, so none ever changes its meaning. */
export const Exit = { failed: 1, usage: 2, notFound: 3, run: 4, store: 5, conflict: 6, timeout: 7 } as const;

/** Ends the command with a message and an exit code. */
export class Failure extends Error {
  constructor(
    readonly exit: number,
    message: string,
    /** Lines that follow the message, such as a stack. */
    readonly details: readonly string[] = [],
  ) {
    super(message);
  }
}

export const misuse = (message: string): Failure => new Failure(Exit.usage, message);

const BY_CODE = new Map<unknown, number>([
  ['ERR_NOT_STORABLE', Exit.usage],
  ['ERR_UNKNOWN_RUN', Exit.notFound],
  ['ERR_STORE', Exit.store],
  ['ERR_CLUSTER', Exit.store],
  ['ERR_RUN_CONFLICT', Exit.conflict],
  ['ERR_CLOSED', Exit.conflict],
  ['ERR_MAILBOX_FULL', Exit.conflict],
]);

export function exitCodeOf(error: unknown): number {
  if (error instanceof Failure) return error.exit;
  // The library refuses a bad argument with these, and its arguments are the user's.
  if (error instanceof TypeError || error instanceof RangeError) return Exit.usage;
  return BY_CODE.get(Object(error).code) ?? Exit.failed;
}
