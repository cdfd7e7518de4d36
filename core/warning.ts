const given = new Set<string>();

/** Warns of code that runs, but hardly as its author meant. The message names the fix, and is given once a process. */
export function warnOnce(message: string): void {
  if (given.has(message)) return;
  given.add(message);
  process.emitWarning(message, 'CallboardWarning');
}
