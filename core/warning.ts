import { isJobThread } from './threads/whereabouts.js';

const NAME = 'CallboardWarning';
const given = new Set<string>();

/** Warns of code that runs, but hardly as its author meant. The message names the fix, and is given once a process. */
export function warnOnce(message: string): void {
  if (given.has(message)) return;
  given.add(message);
  // A thread can be terminated before the tick that Node's own way waits for.
  if (isJobThread) process.emit('warning', Object.assign(new Error(message), { name: NAME }));
  else process.emitWarning(message, NAME);
}
