import { NOWHERE } from '../ordered-queue.js';
import { Clock, type Deadline } from '../time/clock.js';

/** A clock that starts at 0 and moves only when it is told to. */
export class VirtualClock extends Clock {
  /** Whether the scenario has read it through Node's own clocks, and so may wait for it with no deadline. */
  isWatched = false;
  /** Hears of each deadline that has fired or been cancelled. */
  onRemoved: ((deadline: Deadline) => void) | undefined = undefined;
  private time = 0;

  now(): number {
    return this.time;
  }

  /** Whether time alone can make anything happen that somebody waits for. */
  get hasFuture(): boolean {
    return this.foreground > 0;
  }

  /** How many deadlines somebody waits for. */
  get awaited(): number {
    return this.foreground;
  }

  advanceTo(time: number): void {
    this.time = Math.max(this.time, time);
  }

  override at(time: number, callback: () => void, background = false): Deadline {
    return super.at(time, callback, background || time === Infinity);
  }

  override remove(deadline: Deadline): void {
    if (deadline.place !== NOWHERE) this.onRemoved?.(deadline);
    super.remove(deadline);
  }

  protected changed(): void {}
}

/** A simulated thread's view of the clock. Its deadlines die with the thread. */
export class ThreadClock extends Clock {
  stopped = false;
  private readonly own = new Set<Deadline>();

  constructor(private readonly shared: Clock) {
    super();
  }

  now(): number {
    return this.shared.now();
  }

  override at(time: number, callback: () => void, background = false): Deadline {
    const fire = (): void => {
      this.own.delete(deadline);
      callback();
    };
    const deadline = this.shared.at(time, fire, background);
    if (this.stopped) deadline.cancel();
    else this.own.add(deadline);
    return deadline;
  }

  stop(): void {
    this.stopped = true;
    for (const deadline of this.own) deadline.cancel();
    this.own.clear();
  }

  protected changed(): void {}
}
