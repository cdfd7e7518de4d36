import type { ActorPost } from '../store/actor-store.js';
import type { NewRun, Post } from '../store/store.js';
import type { Timer } from './snapshot.js';

/** What one handler has asked for. None of it happens unless the handler ends well. */
export class Effects {
  readonly posts: ActorPost[] = [];
  readonly creates: NewRun[] = [];
  readonly sends: Post[] = [];
  isDeleted = false;

  constructor(
    /** The actor's timers, as they would be after it. */
    public timers: readonly Timer[],
  ) {}

  setTimer(timer: Timer): void {
    this.clearTimer(timer.name);
    this.timers = this.timers.toSpliced(this.timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
  }

  clearTimer(name: string): void {
    this.timers = this.timers.filter((timer) => timer.name !== name);
  }
}
