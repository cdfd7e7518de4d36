import {
  MessageChannel,
  type MessagePort,
  type ResourceLimits,
  receiveMessageOnPort,
  type Worker,
} from 'node:worker_threads';
import { type CancelledError, messageOf, ThreadCrashedError } from '../task/errors.js';
import { Notice, Order, sharedTime, type Terms } from './channel/channel.js';
import { createPipeMemory, PipeReader, PipeWriter } from './channel/pipe.js';
import { nextTicket, SLOTS, slotOf, Tickets } from './channel/tickets.js';
import { Wakeup } from './channel/wakeup.js';
import { notCloneable, pack } from './codec/codec.js';
import { startWorker } from './start-worker.js';
import { type Assignment, Report, type Thread, type ThreadListener } from './thread.js';

const RING_BYTES = 256 * 1024;

/** What a thread needs of those that share its reader. */
export interface ThreadGroup {
  readonly wakeup: Wakeup;
  pollSoon(): void;
  remove(thread: RealThread): void;
}

/** The dispatcher's end of one worker thread. */
export class RealThread implements Thread {
  readonly id: number;
  private readonly worker: Worker;
  private readonly tickets = new Tickets();
  private readonly wakeup = new Wakeup();
  private readonly offers: PipeWriter;
  private readonly control: PipeWriter;
  private readonly reports: PipeReader;
  private readonly assignments = new Array<Assignment | undefined>(SLOTS).fill(undefined);
  private lifeline: MessagePort;
  private held = 0;
  private newest: Assignment | undefined = undefined;
  private ticket = 0;
  private terms: Terms | undefined = undefined;
  private unannounced = false;
  private gone = false;
  private uncaught: { cause: unknown } | undefined = undefined;

  constructor(
    private readonly group: ThreadGroup,
    private readonly listener: ThreadListener,
    limits: ResourceLimits | undefined,
  ) {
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
    this.offers = new PipeWriter(channel.offers, main.port1);
    this.control = new PipeWriter(channel.control, side.port1);
    this.reports = new PipeReader(channel.reports, main.port1);
    this.worker = startWorker(channel, limits);
    this.id = this.worker.threadId;
    this.worker.on('error', (cause) => (this.uncaught ??= { cause }));
    this.worker.on('exit', (code) => {
      this.read(Infinity);
      this.died(code);
      main.port1.close();
    });
  }

  get hasNews(): boolean {
    return this.reports.hasMore;
  }

  get isBusy(): boolean {
    return this.held > 0;
  }

  offer(assignment: Assignment): void {
    this.agreeTerms(assignment);
    do this.ticket = nextTicket(this.ticket);
    while (this.assignments[slotOf(this.ticket)]);
    this.tickets.offer(this.ticket);
    this.offers.write(Order.Offer, this.ticket, assignment.input, assignment.options.transfer);
    assignment.ticket = this.ticket;
    this.assignments[slotOf(this.ticket)] = assignment;
    this.newest = assignment;
    this.held++;
    this.unannounced = true;
  }

  recall(assignment: Assignment): boolean {
    if (!this.tickets.recall(assignment.ticket)) return false;
    this.forget(assignment);
    return true;
  }

  cancel({ ticket }: Assignment, cancellation: CancelledError): void {
    // The reason goes first, so that it is there when a busy job sees the word.
    this.control.write(Order.Cancel, ticket, pack(cancellation));
    this.tickets.cancel(ticket);
    this.wakeup.notify();
  }

  send({ ticket }: Assignment, value: unknown): void {
    this.control.write(Order.Message, ticket, pack(value));
    this.wakeup.notify();
    this.group.pollSoon();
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
    if (this.unannounced) this.wakeup.notify();
    this.unannounced = false;
  }

  /** `Atomics.waitAsync` does not keep the process alive, so the worker must while it has work. */
  holdProcess(): void {
    if (this.held > 0 && (this.newest?.keepsAlive ?? true)) this.worker.ref();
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

  /** Passes on up to `most` reports, and says whether there may be more. */
  read(most: number): boolean {
    for (let count = 0; count < most; count++) {
      if (this.gone || !this.reports.next()) return false;
      this.handle();
    }
    return true;
  }

  private pass(count: number): void {
    for (let left = count; left > 0 && this.reports.next(); left--) this.handle();
  }

  private handle(): void {
    const { kind, ticket, broken } = this.reports;
    const value = this.reports.take();
    if (kind >= Notice.Stdout) {
      this.notice(kind, value);
      return;
    }
    const held = this.assignments[slotOf(ticket)];
    const assignment = held?.ticket === ticket ? held : undefined;
    if (assignment && kind >= Report.Returned) this.forget(assignment);
    if (broken && assignment) {
      const error = notCloneable('output', assignment.job.name, value);
      this.listener.reported(kind >= Report.Returned ? Report.Failed : Report.Garbled, assignment, error);
    } else if (kind === Report.Started && value !== undefined) {
      this.listener.reported(kind, assignment, sharedTime() - (value as number));
    } else this.listener.reported(kind as Report, assignment, value);
  }

  private notice(kind: number, value: unknown): void {
    if (kind === Notice.Uncaught) this.uncaught = { cause: value };
    else if (kind === Notice.Exit) this.died(value as number);
    else (kind === Notice.Stdout ? process.stdout : process.stderr).write(value as Uint8Array | string);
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

  private forget(assignment: Assignment): void {
    this.assignments[slotOf(assignment.ticket)] = undefined;
    if (this.newest === assignment) this.newest = undefined;
    this.held--;
  }

  private agreeTerms({ job: { url, name }, attempt, buffer, options, idempotencyKey, traceparent }: Assignment): void {
    const { terms } = this;
    const { timeout } = options;
    const sameJob = terms?.url === url && terms.name === name;
    const sameCall = sameJob && terms.idempotencyKey === idempotencyKey && terms.traceparent === traceparent;
    if (sameCall && terms.attempt === attempt && terms.timeout === timeout && terms.buffer === buffer) return;
    this.terms = { url, name, attempt, timeout, buffer, idempotencyKey, traceparent };
    this.offers.write(Order.Terms, 0, pack(this.terms));
  }
}
