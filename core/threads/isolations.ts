import { ProcessThreads } from './process/process-threads.js';
import { RealThreads } from './real-threads.js';
import type { Thread, ThreadListener, ThreadPort, ThreadSetup } from './thread.js';

/** The real threads port. One dispatcher may have both kinds: an actor can choose its own, and a store needs a thread. */
export class Isolations implements ThreadPort {
  private readonly threads = new RealThreads();
  private processes: ProcessThreads | undefined = undefined;

  spawn(listener: ThreadListener, setup: ThreadSetup): Thread {
    const port = setup.isolation === 'thread' ? this.threads : (this.processes ??= new ProcessThreads());
    return port.spawn(listener, setup);
  }

  flush(): void {
    this.threads.flush();
    this.processes?.flush();
  }

  block(ms: number): void {
    this.threads.block(ms);
  }
}
