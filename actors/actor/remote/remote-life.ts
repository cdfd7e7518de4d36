import {
  ActorStoppedError,
  type CancelledError,
  type Deadline,
  type FinalState,
  type TaskState,
  ThreadCrashedError,
  type TimeoutError,
} from '../../../core/index.js';
import type { Exit } from '../../supervision/member.js';
import type { Life } from '../cell.js';
import { Fate, type Letter, latestNumber, reportFault } from '../letter.js';
import type { ActorThread } from './actor-thread.js';
import { Op, type Sealed } from './frame.js';
import type { RemoteCell } from './remote-cell.js';

/** The most letters that are at the thread at once. */
const WINDOW = 512;
/** How long a thread has to confirm a forced stop, before it is taken to be stuck. Longer, if others would suffer. */
const ALLOWANCE = { alone: 250, shared: 1_000 };

/** One life of an actor on a thread. It keeps each letter until it has settled, for a next life to have. */
export class RemoteLife implements Life {
  readonly scope = undefined;
  private readonly letters = new Map<number, Letter>();
  private current: Letter | undefined = undefined;
  /** The thread's requests to hear when the letters up to `last` have left the mailbox. */
  private readonly flushes: { receipt: number; last: number }[] = [];
  private isOpen = false;
  private isHalting = false;
  private deadline: Deadline | undefined = undefined;
  /** How this life ends if its thread is terminated for its sake. */
  private sentence: Exit | undefined = undefined;

  constructor(
    readonly cell: RemoteCell,
    private readonly thread: ActorThread,
  ) {}

  get hasRoom(): boolean {
    // What has left cannot be dropped any more.
    return this.isOpen && this.letters.size < (this.cell.options.overflow === 'drop-oldest' ? 1 : WINDOW);
  }

  get held(): number {
    return this.letters.size;
  }

  get waiting(): number {
    return this.letters.size - (this.current ? 1 : 0);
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
    const { cell, thread, letters } = this;
    while (this.hasRoom && cell.mailbox.size > 0) {
      const letter = cell.mailbox.peek() as Letter;
      // This tells listeners, who may take the letter back or stop the actor.
      letter.sender?.begun();
      if (!this.isOpen || !cell.mailbox.remove(letter)) continue;
      if (letters.size === 0) cell.guard(letter);
      letters.set(letter.number, letter);
      thread.holders.set(letter.number, this);
      const traceparent = cell.owner.runtime.telemetry?.traceparentOf(letter);
      if (traceparent) thread.send(Op.Trace, letter.number, traceparent);
      thread.sendSealed(letter.sealed as Sealed);
    }
  }

  flush(receipt: number): void {
    this.flushes.push({ receipt, last: latestNumber() });
    this.answerFlushes();
  }

  /** Answers the flushes whose letters have left; with `oldest` at `Infinity`, all. */
  answerFlushes(oldest = this.cell.mailbox.peek()?.number ?? Infinity): void {
    const { flushes } = this;
    while (flushes[0] && flushes[0].last < oldest) this.thread.send(Op.Settle, flushes.shift()?.receipt as number);
  }

  began(number: number): void {
    this.current = this.letters.get(number);
    if (this.current) this.cell.owner.runtime.telemetry?.began(this.current);
    this.cell.guard(this.current);
    this.cell.changed();
  }

  settled(number: number, fate: Fate, value: unknown): void {
    const { cell, letters } = this;
    const letter = letters.get(number) as Letter;
    const isProgress = this.current === letter || !this.current;
    if (this.current === letter) this.current = undefined;
    letters.delete(number);
    this.thread.holders.delete(number);
    if (isProgress && cell.options.watchdog) cell.guard(letters.values().next().value);
    if (!letter.sealed && fate === Fate.Undelivered) cell.owner.runtime.telemetry?.settled(letter, 'cancelled', value);
    const isHeard = letter.settle(fate, value);
    if (fate === Fate.Threw && cell.options.onError !== 'resume') cell.toldFault ||= isHeard;
    else if (fate === Fate.Threw && !isHeard && letter.sender?.wantsResult) {
      reportFault(cell.owner, `${cell.name}.${letter.method}`, value);
    }
    cell.changed();
  }

  recall(letter: Letter): void {
    if (!this.letters.has(letter.number)) return;
    letter.sealed = undefined;
    this.thread.send(Op.Recall, letter.number);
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
      if (thread.isListening) events.emit('abandoned', cell);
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

  /** Its thread is gone. */
  lost(error: Error): void {
    const { cell, current } = this;
    const exit = this.sentence ?? { state: 'faulted', outcome: error };
    this.isOpen = false;
    if (current) {
      const forced = (): Error =>
        new ActorStoppedError(`"${cell.name}" was stopped by force while it handled "${current.method}".`);
      this.letters.delete(current.number);
      cell.toldFault ||= current.settle(Fate.Undelivered, exit.state === 'faulted' ? exit.outcome : forced());
    }
    this.exited(exit.state, exit.outcome);
  }

  exited(state: TaskState, outcome: unknown): void {
    const { cell, thread } = this;
    this.isOpen = false;
    this.deadline?.cancel();
    thread.lives.delete(cell.key);
    this.answerFlushes(Infinity);
    for (const letter of this.letters.values()) {
      thread.holders.delete(letter.number);
      if (letter.sealed) cell.mailbox.add(letter);
      else cell.owner.runtime.telemetry?.settled(letter, 'cancelled', undefined);
    }
    this.letters.clear();
    cell.exited({ state: state as FinalState, outcome });
  }

  private terminate(sentence: Exit, why: string): void {
    this.sentence = sentence;
    const message = `The actor's thread was terminated, because "${this.cell.name}" ${why}.`;
    this.thread.terminate(new ThreadCrashedError(message, { cause: sentence.outcome }));
  }
}
