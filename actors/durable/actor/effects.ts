import { NotStorableError } from '../../encoding/errors.js';
import type { ActorPost } from '../store/actor-store.js';
import type { NewRun, Post } from '../store/store.js';
import type { Timer } from './snapshot.js';

/** They are written with each commit, as the state is. */
const MOST_TIMERS = 10_000;

/** What one handler has asked for. None of it happens unless the handler ends well. */
export class Effects {
  readonly posts: ActorPost[] = [];
  readonly creates: NewRun[] = [];
  readonly sends: Post[] = [];
  /** The names for which `ctx.setTimer` has been called, and no method on its result yet. */
  readonly unfinishedTimers = new Set<string>();
  isDeleted = false;

  constructor(
    /** The actor's timers, as they would be after it. */
    public timers: readonly Timer[],
  ) {}

  /** Throws, with nothing changed, if the actor would have too many, or more than `maxSize` characters of their arguments. */
  setTimer(timer: Timer, actor: string, maxSize: number): void {
    this.unfinishedTimers.delete(timer.name);
    const others = this.timers.filter(({ name }) => name !== timer.name);
    if (others.length >= MOST_TIMERS)
      throw new RangeError(
        `An actor may have ${MOST_TIMERS} timers. Keep a list in its state, and one timer for the earliest.`,
      );
    const size = others.reduce((sum, { payload }) => sum + payload.length, timer.payload.length);
    if (size > maxSize)
      throw new NotStorableError(
        `The timers of "${actor}" would take at least ${size} bytes, over the limit of ${maxSize}. Give them smaller arguments, or raise "maxValueSize".`,
      );
    this.timers = others.toSpliced(others.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
  }

  clearTimer(name: string): void {
    this.timers = this.timers.filter((timer) => timer.name !== name);
  }
}
