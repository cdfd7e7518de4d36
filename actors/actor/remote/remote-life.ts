import {
  ActorStoppedError,
  type CancelledError,
  type Deadline,
  type FinalState,
  OrderedQueue,
  type TaskState,
  ThreadCrashedError,
  type TimeoutError,
} from '../../../core/index.js';
import type { Exit } from '../../supervision/member.js';
import type { Cell, Life } from '../cell.js';
import type { SnapshotData } from '../feed.js';
import { latestNumber, type Message, Outcome, reportFault, type Sealed } from '../message.js';
import type { ActorThread, HostedLife } from './actor-thread.js';
import { Op } from './frame.js';
import type { Order } from './host.js';

/** What a life on a thread needs of its cell. */
export interface RemoteOwner extends Cell {
  readonly key: number;
  readonly input: Sealed | undefined;
  readonly order: Order;
  readonly placement: { readonly tenants: number } | undefined;
  publish(data: SnapshotData): void;
}

/** The most messages that are at the thread at once. */
const WINDOW = 512;
/** How long a thread has to confirm a forced stop, before it is taken to be stuck. Longer, if others would suffer. */
const ALLOWANCE = { alone: 250, shared: 1_000 };

/** One life of an actor on a thread. It keeps each message until it has settled, for a next life to have. */
export class RemoteLife implements Life, HostedLife {
  readonly scope = undefined;
  /** In the order in which they were sent. */
  private readonly messages = new OrderedQueue<Message>(() => false);
  /** Those of them that the thread has been asked to give back. */
  private readonly recalled = new Set<Message>();
  private current: Message | undefined = undefined;
  /** The thread's requests to hear when the messages up to `last` have left the mailbox. */
  private readonly flushes: { receipt: number; last: number }[] = [];
  private isOpen = false;
  private isHalting = false;
  private deadline: Deadline | undefined = undefined;
  /** How this life ends if its thread is terminated for its sake. */
  private forcedExit: Exit | undefined = undefined;

  constructor(
    readonly cell: RemoteOwner,
    private readonly thread: ActorThread,
  ) {}

  get hasRoom(): boolean {
    // What has left cannot be dropped any more.
    return this.isOpen && this.messages.size < (this.cell.options.overflow === 'drop-oldest' ? 1 : WINDOW);
  }

  get isWell(): boolean {
    return this.isOpen && this.thread.isUsable;
  }

  get held(): number {
    return this.messages.size;
  }

  get waiting(): number {
    return this.messages.size - (this.current ? 1 : 0);
  }

  start(): void {
    const { cell, thread } = this;
    thread.lives.set(cell.key, this);
    thread.sendSealed(cell.input as Sealed);
    thread.send(Op.Start, cell.key, cell.order);
  }

  up(): void {
    if (this.isHalting) return;
    this.isOpen = true;
    this.cell.up();
  }

  serve(): void {
    const { cell, thread, messages } = this;
    const { telemetry, probe } = cell.owner.runtime;
    while (this.hasRoom && cell.mailbox.size > 0) {
      const message = cell.mailbox.peek() as Message;
      // This tells listeners, who may take the message back or stop the actor.
      message.sender?.begun();
      if (!this.isOpen || !cell.mailbox.remove(message)) continue;
      if (messages.size === 0) cell.guard(message);
      messages.add(message);
      thread.holders.set(message.number, this);
      const traceparent = telemetry?.traceparentOf(message);
      if (traceparent) thread.send(Op.Trace, message.number, traceparent);
      if (message.sealed) thread.sendSealed(message.sealed);
      else thread.batch.add(cell.key, message);
      // A simulation chooses when each message arrives.
      if (probe) thread.batch.flush();
    }
    thread.batch.flush();
  }

  flush(receipt: number): void {
    this.flushes.push({ receipt, last: latestNumber() });
    this.answerFlushes();
  }

  /** Answers the flushes whose messages have left; with `isOver`, all. */
  answerFlushes(isOver = false): void {
    const { flushes } = this;
    if (flushes.length === 0) return;
    const oldest = (isOver ? undefined : this.cell.mailbox.peek())?.number ?? Infinity;
    while (flushes[0] && flushes[0].last < oldest) this.thread.send(Op.Settle, flushes.shift()?.receipt as number);
  }

  began(number: number): void {
    this.current = this.find(number);
    if (this.current) this.cell.owner.runtime.telemetry?.began(this.current);
    this.cell.guard(this.current);
    this.cell.changed();
  }

  settled(number: number, outcome: Outcome, value: unknown): void {
    const { cell, messages } = this;
    const message = this.find(number) as Message;
    const isProgress = this.current === message || !this.current;
    if (this.current === message) this.current = undefined;
    messages.remove(message);
    this.thread.holders.delete(number);
    if (isProgress && cell.options.watchdog) cell.guard(messages.peek());
    if (this.recalled.size > 0 && this.recalled.delete(message) && outcome === Outcome.Undelivered)
      cell.owner.runtime.telemetry?.settled(message, 'cancelled', value);
    const isHeard = message.settle(outcome, value);
    if (outcome === Outcome.Threw && cell.options.onError !== 'resume') cell.toldFault ||= isHeard;
    else if (outcome === Outcome.Threw && !isHeard && message.sender?.wantsResult) {
      reportFault(cell.owner, `${cell.name}.${message.method}`, value);
    }
    cell.changed();
  }

  recall(message: Message): boolean {
    if (this.thread.holders.get(message.number) !== this) return false;
    this.recalled.add(message);
    this.thread.send(Op.Recall, message.number);
    return true;
  }

  halt(cancellation: CancelledError | undefined, kill: boolean): void {
    const { cell, thread } = this;
    const { clock, events } = cell.owner.runtime;
    this.isOpen = false;
    this.isHalting = true;
    thread.send(Op.Halt, cell.key, cancellation, kill, cell.cancelRequested);
    if (!cancellation) return;
    const isAlone = cell.placement?.tenants === 1;
    const terminate = (): void => {
      if (thread.isListening) events.abandoned(cell);
      this.terminate({ state: 'cancelled', outcome: cancellation }, 'did not stop');
    };
    const time = clock.now() + (kill ? 0 : cell.grace) + (isAlone ? ALLOWANCE.alone : ALLOWANCE.shared);
    if (isAlone && !thread.isListening) terminate();
    else if (!this.deadline || time < this.deadline.at) {
      this.deadline?.cancel();
      this.deadline = clock.at(time, terminate);
    }
  }

  abort(error: TimeoutError): void {
    this.terminate({ state: 'faulted', outcome: error }, 'was stuck');
  }

  fault(error: Error): void {
    this.terminate({ state: 'faulted', outcome: error }, 'was made to fault');
  }

  /** Its thread is gone. */
  lost(error: Error): void {
    const { cell, current } = this;
    const exit = this.forcedExit ?? { state: 'faulted', outcome: error };
    this.isOpen = false;
    if (current) {
      const forced = (): Error =>
        new ActorStoppedError(`"${cell.name}" was stopped by force while it handled "${current.method}".`);
      this.messages.remove(current);
      this.thread.holders.delete(current.number);
      cell.toldFault ||= current.settle(Outcome.Undelivered, exit.state === 'faulted' ? exit.outcome : forced());
    }
    this.exited(exit.state, exit.outcome);
  }

  exited(state: TaskState, outcome: unknown): void {
    const { cell, thread } = this;
    this.isOpen = false;
    this.deadline?.cancel();
    thread.lives.delete(cell.key);
    this.answerFlushes(true);
    for (let message = this.messages.shift(); message; message = this.messages.shift()) {
      thread.holders.delete(message.number);
      if (!this.recalled.delete(message)) cell.mailbox.add(message);
      else cell.owner.runtime.telemetry?.settled(message, 'cancelled', undefined);
    }
    cell.exited({ state: state as FinalState, outcome });
  }

  /** It is nearly always the oldest. */
  private find(number: number): Message | undefined {
    let message = this.messages.peek();
    while (message && message.number !== number) message = message.behind;
    return message;
  }

  private terminate(forcedExit: Exit, why: string): void {
    this.forcedExit = forcedExit;
    const message = `The actor's thread was terminated, because "${this.cell.name}" ${why}.`;
    this.thread.terminate(new ThreadCrashedError(message, { cause: forcedExit.outcome }));
  }
}
