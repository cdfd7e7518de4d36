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
  /** Whether it stands for I/O, so that any time up to `latest` may pass for its sake, with no deadline in sight. */
  readonly isSlow?: boolean;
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
  private heir: object | undefined = undefined;

  constructor(
    private readonly clock: VirtualClock,
    private readonly latency: number,
  ) {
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
    if (waiter instanceof YieldTask) this.addWait(callback, waiter.owner, this.clock.now(), isStale);
    else this.moves.push({ strand: waiter ?? this, latest: -Infinity, isSlow: false, isStale, make: callback });
  }

  /** Adds a move for a wait that began at `since`, and may take as long as `latency`. */
  addWait(make: () => void, strand: object, since: number, isStale: () => boolean): void {
    const isSlow = this.latency > 0;
    this.moves.push({ strand, latest: isSlow ? since + this.latency : -Infinity, isSlow, isStale, make });
  }

  /** Says that the code which is about to resume goes on with this strand. */
  resume(strand: object): void {
    this.heir = strand;
  }

  /** The strand of a wait in plain code, which has no task to tell by. The first of a step goes on with the step's. */
  takeStrand(): object {
    const { heir = {} } = this;
    this.heir = undefined;
    return heir;
  }

  /** Brings `moves` up to date. */
  review(): void {
    const ringing = !this.alarm.isStale();
    if (this.dirty || (this.alarmListed && !ringing)) this.moves = this.moves.filter((move) => !move.isStale());
    if (ringing && !this.alarmListed) this.moves.push(this.alarm);
    this.alarmListed = ringing;
    this.dirty = false;
  }

  get hasSlowMove(): boolean {
    return this.moves.some((move) => move.isSlow);
  }

  /** How far time may pass before any move is made. It may not at all, if that is `undefined`. */
  get horizon(): number | undefined {
    const { clock, moves } = this;
    let due = Infinity;
    let isSlow = false;
    for (const move of moves) {
      if (move.latest === -Infinity) return undefined;
      due = Math.min(due, move.latest);
      isSlow ||= !!move.isSlow;
    }
    const { next } = clock;
    if (clock.hasFuture && due >= next) return next;
    const limit = Math.min(due, next);
    return isSlow && limit > clock.now() && limit < Infinity ? limit : undefined;
  }

  /** The time by which the most urgent of the moves that take time must have happened. */
  get due(): number {
    return this.moves.reduce((due, { latest }) => (latest > -Infinity ? Math.min(due, latest) : due), Infinity);
  }

  make(index: number): void {
    const move = (index === 0 ? this.moves.shift() : this.moves.splice(index, 1)[0]) as Move;
    this.heir = undefined;
    move.make();
  }
}
