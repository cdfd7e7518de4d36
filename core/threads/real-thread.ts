import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from 'node:worker_threads';
import { messageOf, ThreadCrashedError } from '../task/errors.js';
import { createPipeMemory, PipeReader, PipeWriter } from './channel/pipe.js';
import { Tickets } from './channel/tickets.js';
import { Wakeup } from './channel/wakeup.js';
import { LinkedThread, type Outbox } from './linked-thread.js';
import { startWorker } from './start-worker.js';
import type { Assignment, ThreadListener, ThreadSetup } from './thread.js';

const RING_BYTES = 256 * 1024;

/** What a thread needs of those that share its reader. */
export interface ThreadGroup {
  readonly wakeup: Wakeup;
  pollSoon(): void;
  remove(thread: RealThread): void;
}

/** The dispatcher's end of one worker thread. */
export class RealThread extends LinkedThread {
  readonly id: number;
  protected readonly tickets = new Tickets();
  /** A burst of offers is published at once, by `flush`. */
  protected readonly offers: Outbox;
  protected readonly control: PipeWriter;
  protected readonly reports: PipeReader;
  private readonly offerPipe: PipeWriter;
  private readonly worker: Worker;
  private readonly wakeup = new Wakeup();
  private lifeline: MessagePort;

  constructor(
    private readonly group: ThreadGroup,
    listener: ThreadListener,
    setup: ThreadSetup,
  ) {
    super(listener);
    const [main, side, life] = [new MessageChannel(), new MessageChannel(), new MessageChannel()];
    const channel = {
      tickets: this.tickets.memory,
      threadWakeup: this.wakeup.memory,
      dispatcherWakeup: group.wakeup.memory,
      offers: createPipeMemory(RING_BYTES),
      control: createPipeMemory(RING_BYTES),
      reports: createPipeMemory(RING_BYTES),
      port: main.port2,
      controlPort: side.port2,
      lifeline: life.port2,
    };
    this.lifeline = life.port1;
    this.offerPipe = new PipeWriter(channel.offers, main.port1);
    this.offers = { write: this.offerPipe.add.bind(this.offerPipe) };
    this.control = new PipeWriter(channel.control, side.port1);
    this.reports = new PipeReader(channel.reports, main.port1);
    this.brief(setup);
    this.offerPipe.publish();
    this.worker = startWorker(channel, setup.resourceLimits);
    this.id = this.worker.threadId;
    this.worker.on('error', (cause) => (this.uncaught ??= { cause }));
    this.worker.on('exit', (code) => {
      this.read(Infinity);
      this.died(code);
      main.port1.close();
      listener.exited();
    });
  }

  get hasNews(): boolean {
    return this.reports.hasMore;
  }

  get isBusy(): boolean {
    return this.held > 0;
  }

  hasFinished({ ticket }: Assignment): boolean {
    return this.tickets.isDone(ticket);
  }

  terminate(): void {
    if (this.gone) return;
    this.gone = true;
    this.group.remove(this);
    void this.worker.terminate();
    this.worker.unref();
    // Only as many as there are now: the thread may be slow to stop, and go on writing.
    this.pass(this.reports.backlog);
  }

  flush(): void {
    if (!this.unannounced) return;
    this.unannounced = false;
    this.offerPipe.publish();
    this.wakeup.notify();
  }

  /** `Atomics.waitAsync` does not keep the process alive, so the worker must while it has work. */
  holdProcess(): void {
    if (this.isNeeded) this.worker.ref();
    else this.worker.unref();
  }

  /** Finds out, without the event loop, whether the thread has died with no chance to say so. */
  checkAlive(): void {
    // This closes our end if the other is gone, and the only sign of that is that it can no longer be moved.
    receiveMessageOnPort(this.lifeline);
    try {
      this.lifeline = structuredClone(this.lifeline, { transfer: [this.lifeline] });
    } catch {
      this.read(Infinity);
      this.died(undefined);
    }
  }

  protected alert(): void {
    this.wakeup.notify();
    this.group.pollSoon();
  }

  protected exiting(code: number): void {
    this.died(code);
  }

  private died(code: number | undefined): void {
    if (this.gone) return;
    this.gone = true;
    this.group.remove(this);
    // Its exit handlers may still be running.
    this.worker.ref();
    this.listener.crashed(new ThreadCrashedError(this.causeOfDeath(code), this.uncaught));
  }

  private causeOfDeath(code: number | undefined): string {
    const advice = 'Use less, or raise resourceLimits.maxOldGenerationSizeMb.';
    if (code === undefined) return `The thread stopped, most likely for lack of memory. ${advice}`;
    if (!this.uncaught) return `The thread exited with code ${code}. Code on it must not call process.exit.`;
    const { cause } = this.uncaught;
    if ((cause as NodeJS.ErrnoException | undefined)?.code === 'ERR_WORKER_OUT_OF_MEMORY') {
      return `The thread ran out of memory. ${advice}`;
    }
    return `The thread had an uncaught error: ${messageOf(cause)}`;
  }
}
