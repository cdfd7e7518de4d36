import { NOWHERE, OrderedQueue, type QueueEntry } from '../ordered-queue.js';

/** A callback that waits for its time. */
export class Deadline implements QueueEntry<Deadline> {
  place = NOWHERE;
  ahead: Deadline | undefined = undefined;
  behind: Deadline | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    readonly at: number,
    readonly order: number,
    readonly callback: () => void,
    /** A background deadline is housekeeping: it keeps neither a process nor a simulation going. */
    readonly background: boolean,
  ) {}

  cancel(): void {
    this.clock.remove(this);
  }
}

/** The clock port. It keeps deadlines in order; an implementation tells the time and fires them. */
export abstract class Clock {
  /** How many deadlines are not background ones. */
  protected foreground = 0;
  private nextOrder = 0;
  private readonly deadlines = new OrderedQueue<Deadline>(
    (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order),
  );

  /** Milliseconds on a scale that never jumps or runs backwards. */
  abstract now(): number;

  /** Called whenever a deadline has come or gone. */
  protected abstract changed(): void;

  /** When the earliest deadline is due. */
  get next(): number {
    return this.deadlines.peek()?.at ?? Infinity;
  }

  after(ms: number, callback: () => void, background = false): Deadline {
    return this.at(this.now() + ms, callback, background);
  }

  at(time: number, callback: () => void, background = false): Deadline {
    const deadline = new Deadline(this, time, this.nextOrder++, callback, background);
    this.deadlines.add(deadline);
    if (!background) this.foreground++;
    this.changed();
    return deadline;
  }

  remove(deadline: Deadline): void {
    if (!this.deadlines.remove(deadline)) return;
    if (!deadline.background) this.foreground--;
    this.changed();
  }

  /** Fires the earliest deadline if its time has come, and says whether it did. */
  fireNext(): boolean {
    const deadline = this.deadlines.peek();
    if (!deadline || deadline.at > this.now()) return false;
    this.remove(deadline);
    deadline.callback();
    return true;
  }
}
