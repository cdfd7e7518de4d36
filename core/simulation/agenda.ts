import type { Scheduler } from '../ports.js';
import { realScheduler } from '../real-ports.js';
import type { Task } from '../task/task.js';
import { YieldTask } from '../task/waits.js';
import type { VirtualClock } from './virtual-clock.js';

/** Something that may happen next. */
export interface Move {
  /** Moves of one strand belong to one line of work, which a strategy may favour or stall as a whole. */
  readonly strand: object;
  /** The virtual time by which it must have happened. */
  readonly latest: number;
  /** Whether it has ceased to be possible. */
  isStale(): boolean;
  make(): void;
}

/** The moves that are possible now, oldest first. It is also the scheduler port. */
export class Agenda implements Scheduler {
  moves: Move[] = [];
  /** Set by whoever may have made a move stale. */
  dirty = false;
  readonly soon = realScheduler.soon;
  readonly drained = realScheduler.drained;
  private readonly alarm: Move;
  private alarmListed = false;

  constructor(private readonly clock: VirtualClock) {
    this.alarm = {
      strand: clock,
      latest: -Infinity,
      isStale: () => clock.next > clock.now(),
      make: () => {
        this.alarmListed = false;
        clock.fireNext();
      },
    };
  }

  turn(callback: () => void, waiter?: Task, isOrphaned?: () => boolean): void {
    const isStale = (): boolean => !!waiter?.isDone || !!isOrphaned?.();
    const strand = waiter instanceof YieldTask ? waiter.owner : (waiter ?? this);
    this.moves.push({ strand, latest: -Infinity, isStale, make: callback });
  }

  /** Brings `moves` up to date. */
  review(): void {
    const ringing = !this.alarm.isStale();
    if (this.dirty || (this.alarmListed && !ringing)) this.moves = this.moves.filter((move) => !move.isStale());
    if (ringing && !this.alarmListed) this.moves.push(this.alarm);
    this.alarmListed = ringing;
    this.dirty = false;
  }

  /** Whether every move can wait until the next deadline. */
  get canWait(): boolean {
    const { clock } = this;
    return clock.hasFuture && this.moves.every((move) => move.latest >= clock.next);
  }

  /** The time by which the most urgent move of a thread must have happened. */
  get threadsDue(): number {
    return this.moves.reduce((due, { latest }) => (latest > -Infinity ? Math.min(due, latest) : due), Infinity);
  }

  make(index: number): void {
    const move = (index === 0 ? this.moves.shift() : this.moves.splice(index, 1)[0]) as Move;
    move.make();
  }
}
