import type { Thread, ThreadListener, ThreadPort, ThreadSetup } from '../thread.js';
import { ProcessThread } from './process-thread.js';
import { requireProcesses } from './start-process.js';

/** The threads port on child processes. It cannot block, since only the event loop hears a socket. */
export class ProcessThreads implements Omit<ThreadPort, 'block'> {
  private readonly threads = new Set<ProcessThread>();

  spawn(listener: ThreadListener, setup: ThreadSetup): Thread {
    requireProcesses();
    const thread: ProcessThread = new ProcessThread(listener, setup, () => this.threads.delete(thread));
    this.threads.add(thread);
    return thread;
  }

  flush(): void {
    for (const thread of this.threads) thread.flush();
  }
}
