import { isJobThread } from './threads/channel/channel.js';

const given = new Set<string>();

/** Warns of code that runs, but hardly as its author meant. The message names the fix, and is given once a process. */
export function warnOnce(message: string): void {
  if (given.has(message)) return;
  given.add(message);
  const warning = Object.assign(new Error(message), { name: 'CallboardWarning' });
  // A thread can be terminated before the tick that Node's own way waits for.
  if (isJobThread) process.emit('warning', warning);
  else process.emitWarning(warning);
}
