import { warnOnce } from '../warning.js';
import { isJobThread } from './channel/channel.js';

const given = new Set<string>();

/** `warnOnce` for code that may run on a thread, which can be terminated before the tick that Node's warnings wait for. */
export function warnPromptly(message: string): void {
  if (!isJobThread) warnOnce(message);
  else if (!given.has(message)) {
    given.add(message);
    process.emit('warning', Object.assign(new Error(message), { name: 'CallboardWarning' }));
  }
}
