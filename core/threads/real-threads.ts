import { elapsed, setImmediate } from '../time/real-time.js';
import { Wakeup } from './channel/wakeup.js';
import { RealThread, type ThreadGroup } from './real-thread.js';
import type { Thread, ThreadListener, ThreadPort, ThreadSetup } from './thread.js';

/** Reports are read for this many milliseconds at most, before the event loop gets a turn. */
const SLICE = 0.25;
/** The most reports read from one thread before the next has its turn. */
const BATCH = 256;
/** A thread that runs out of memory wakes nobody, so a block looks for dead threads this often. */
const LONGEST_BLOCK = 100;

/** The threads port on worker threads. It listens to all of them through one wakeup. */
export class RealThreads implements ThreadPort, ThreadGroup {
  readonly wakeup = new Wakeup();
  private threads: RealThread[] = [];
  private polling = false;
  private checkAt = 0;

  spawn(listener: ThreadListener, setup: ThreadSetup): Thread {
    const thread = new RealThread(this, listener, setup);
    this.threads = [...this.threads, thread];
    this.pollSoon();
    return thread;
  }

  remove(thread: RealThread): void {
    this.threads = this.threads.filter((other) => other !== thread);
    // A wait that is never woken would hold the dispatcher in memory.
    if (this.threads.length === 0) this.wakeup.notify();
  }

  flush(): void {
    for (const thread of this.threads) thread.flush();
    this.pollSoon();
  }

  block(ms: number): void {
    if (ms > 0) this.wakeup.block(this.hasNews, Math.min(ms, LONGEST_BLOCK));
    this.read();
    if (elapsed() >= this.checkAt) {
      this.checkAt = elapsed() + LONGEST_BLOCK;
      for (const thread of this.threads) thread.checkAlive();
    }
    this.pollSoon();
  }

  pollSoon(): void {
    if (this.polling || this.threads.length === 0) return;
    this.polling = true;
    setImmediate(this.poll);
  }

  private readonly hasNews = (): boolean => {
    for (const thread of this.threads) if (thread.hasNews) return true;
    return false;
  };

  private readonly wake = (): void => {
    // Not through pollSoon alone: the reports would wait for a whole turn of the event loop.
    if (!this.polling) this.read();
    this.pollSoon();
  };

  private readonly poll = (): void => {
    this.polling = false;
    const expectsNews = this.threads.some((thread) => thread.isBusy);
    if (expectsNews ? this.wakeup.spin(this.hasNews) : this.hasNews()) this.read();
    else if (this.threads.length === 0 || this.wakeup.sleep(this.hasNews, this.wake)) {
      for (const thread of this.threads) thread.holdProcess();
      return;
    }
    this.pollSoon();
  };

  private read(): void {
    const end = elapsed() + SLICE;
    for (let more = true; more; more &&= elapsed() < end) {
      more = false;
      for (const thread of this.threads) more = thread.read(BATCH) || more;
    }
  }
}
